"""Every way out that a message names works when it is followed."""

import re
import warnings

import numpy as np
import pytest
import torch
from scipy import sparse
from torch import nn
from torch.nn.utils import parametrizations, parametrize, prune

from torch_dagger import DaggerRNN, RateRNN, SparseRateRNN, dagger, diagnostics
from torch_dagger.init import align_input_, dagger_, dagger_module_, dagger_path_, dagger_ring_
from torch_dagger.substrates import random_substrate

N = 24
DALE = torch.tensor([1.0] * 18 + [-1.0] * 6)
A = random_substrate(N, 0.3, seed=0)
HOLLOW = A + np.eye(N)
ENDS = {"inputs": [0, 1], "outputs": [N - 1]}
ONE_WAY = np.triu(A) + np.diag([0.5, *[0] * (N - 2)], -1) + np.diag([0.5] * (N - 1), 1)
LARGE = sparse.block_diag([A, -sparse.eye_array(20_000)], format="csr")


def drawn(rows=N, columns=N, dtype=torch.float32):
    values = torch.randn(rows, columns, generator=torch.Generator().manual_seed(0))
    return (0.1 * values).to(dtype)


def diagonal(value):
    return drawn().fill_diagonal_(value)


def spoiled(value):
    weight = drawn()
    weight[0, 1] = value
    return weight


def cell(weight=None):
    module = nn.RNNCell(2, N)
    module.weight_hh.data = drawn() if weight is None else weight
    return module


def holding(weight, register=nn.Module.register_parameter):
    register(module := nn.Module(), "W", weight)
    return module


def pruned():
    return prune.l1_unstructured(cell(), "weight_hh", 0.3)


def normed():
    return parametrizations.spectral_norm(cell(), "weight_hh")


def plain(module):
    return parametrize.remove_parametrizations(module, "weight_hh")


def called(module):
    module(torch.ones(N))
    return module


def fresh(size=N):
    return nn.init.normal_(torch.zeros(size, size), std=0.01)


def with_reset(module):
    module.reset_parameters = lambda: nn.init.normal_(module.W, std=0.1)
    return module


def on_meta(make_mask):
    with torch.device("meta"):
        rnn = DaggerRNN(nn.RNN(2, N), mask=make_mask())
    rnn.to_empty(device="cpu").reset_parameters()


def projected_lstm():
    return nn.ModuleList([nn.LSTM(2, 8, proj_size=4), nn.GRU(2, 8)])


def message_of(call):
    with warnings.catch_warnings(), pytest.raises(Exception) as caught:
        warnings.simplefilter("error")
        call()
    return str(caught.value)


# The words of the message, the call that gives it, and the calls that follow its advice.
CASES = [
    # What is passed
    (
        r"dagger_module_ for a module.*dagger\(matrix, dynamics='discrete'\), or 'leaky'",
        lambda: dagger_(HOLLOW),
        lambda: dagger_module_(cell()),
        lambda: dagger(HOLLOW, dynamics="discrete"),
        lambda: dagger(HOLLOW, dynamics="leaky"),
    ),
    ("use dagger_ on tensors", lambda: dagger_module_(drawn()), lambda: dagger_(drawn())),
    (
        r"\.float\(\), or for integer counts use torch_dagger.dagger",
        lambda: dagger_((50 * diagonal(0)).long()),
        lambda: dagger_((50 * diagonal(0)).long().float()),
        lambda: dagger((50 * diagonal(0)).long(), dynamics="discrete"),
    ),
    (
        "sparse tensor.*use torch_dagger.dagger",
        lambda: dagger_(drawn().to_sparse()),
        lambda: dagger(drawn().to_sparse(), dynamics="discrete"),
    ),
    (
        "pass W.T, or transposed=True",
        lambda: dagger_(drawn(N, 2 * N)),
        lambda: dagger_(drawn(N, 2 * N).T),
        lambda: DaggerRNN(holding(nn.Parameter(drawn(N, 2 * N))), weights="W", transposed=True),
    ),
    (
        "use torch_dagger.init.dagger_, or pass one block",
        lambda: diagnostics.report(drawn(2 * N)),
        lambda: dagger_(drawn(2 * N)),
        lambda: diagnostics.report(drawn(2 * N)[:N]),
    ),
    (
        "convert to one of",
        lambda: dagger(drawn(dtype=torch.float8_e4m3fn), dynamics="discrete"),
        lambda: dagger(drawn(dtype=torch.float8_e4m3fn).half(), dynamics="discrete"),
    ),
    (
        r"to_empty\(\) and draw",
        lambda: diagnostics.report(cell().to("meta").weight_hh),
        lambda: diagnostics.report(
            nn.init.normal_(cell().to("meta").to_empty(device="cpu").weight_hh)
        ),
    ),
    # The values
    (
        r"normal_\(weight, std=0.01\)",
        lambda: dagger_(torch.zeros(N, N)),
        lambda: dagger_(fresh(3)),
        lambda: dagger_(fresh(200)),
        lambda: dagger_path_(fresh()),
    ),
    (r"normal_\(weight, std=0.01\)", lambda: dagger_(spoiled(torch.nan)), lambda: dagger_(fresh())),
    (
        r"normal_\(weight, std=0.01\)",
        lambda: DaggerRNN(cell(torch.zeros(N, N)), initialize=False),
        lambda: DaggerRNN(cell(fresh()), initialize=False),
    ),
    (
        r"replace them \(0 means no edge\)",
        lambda: dagger(spoiled(torch.inf), dynamics="discrete"),
        lambda: dagger(spoiled(0), dynamics="discrete"),
    ),
    (
        "put ones in the mask",
        lambda: dagger_(drawn(), mask=torch.zeros(N, N)),
        lambda: dagger_(drawn(), mask=torch.ones(N, N)),
    ),
    (
        r"abs\(mask\), or drop signs",
        lambda: dagger_(drawn(), mask=np.sign(HOLLOW), signs=DALE),
        lambda: dagger_(drawn(), mask=abs(np.sign(HOLLOW)), signs=DALE),
        lambda: dagger_(drawn(), mask=np.sign(HOLLOW)),
    ),
    (
        "give signs of both kinds, or drop balance",
        lambda: dagger_(drawn().abs(), balance=True),
        lambda: dagger_(drawn().abs(), balance=True, signs=DALE),
        lambda: dagger_(drawn().abs()),
    ),
    (
        "give beta, or drop balance",
        lambda: dagger_(drawn(), gain=8, balance=True),
        lambda: dagger_(drawn(), beta=1, balance=True),
        lambda: dagger_(drawn(), gain=8),
    ),
    # The diagonal and the margin
    (
        "zero or shrink the diagonal",
        lambda: dagger_(diagonal(1)),
        lambda: dagger_(diagonal(0)),
        lambda: dagger_(diagonal(0.5)),
    ),
    (
        "drop the self-loops.*or shrink them",
        lambda: dagger_(diagonal(3), dynamics="leaky"),
        lambda: dagger_(diagonal(0), dynamics="leaky"),
        lambda: dagger_(diagonal(0.5), dynamics="leaky"),
    ),
    (
        "dynamics='leaky'.*dynamics='discrete'.*set the diagonal to -1",
        lambda: dagger(HOLLOW),
        lambda: dagger(HOLLOW, dynamics="leaky"),
        lambda: dagger(HOLLOW, dynamics="discrete"),
        lambda: dagger(A),
    ),
    (
        "more negative, lower the margin.*dynamics='leaky'",
        lambda: dagger(diagonal(-0.02)),
        lambda: dagger(diagonal(-1)),
        lambda: dagger(diagonal(-0.02), margin=0.01),
        lambda: dagger(diagonal(-0.02), dynamics="leaky"),
    ),
    (
        "use a margin below 1",
        lambda: dagger(HOLLOW, dynamics="leaky", margin=1),
        lambda: dagger(HOLLOW, dynamics="leaky", margin=0.9),
    ),
    ("try 0.03", lambda: dagger(A, margin=0), lambda: dagger(A, margin=0.03)),
    # The options
    (
        "lower beta or use a wider type",
        lambda: dagger_(drawn(dtype=torch.float16), 25),
        lambda: dagger_(drawn(dtype=torch.float16), 2),
        lambda: dagger_(drawn(dtype=torch.float64), 25),
    ),
    ("lower beta", lambda: dagger(A, 5000), lambda: dagger(A, 5)),
    ("lower beta", lambda: dagger_path_(drawn(), 5000), lambda: dagger_path_(drawn(), 5)),
    ("only one of", lambda: dagger(A, 1, budget=0.1), lambda: dagger(A, budget=0.1)),
    (
        "pass refine too, or drop it",
        lambda: dagger(A, steps=2),
        lambda: dagger(A, steps=2, refine="swap"),
    ),
    (
        "use score='chain' without refine",
        lambda: dagger(LARGE, refine="peak"),
        lambda: dagger(random_substrate(2100, 0.003, seed=0), score="chain"),
    ),
    (
        "give both, or use score='chain'",
        lambda: dagger(A, score="relay"),
        lambda: dagger(A, score="relay", **ENDS),
        lambda: dagger(A, score="chain"),
    ),
    (
        "drop them, or ordering",
        lambda: dagger(A, ordering="pagerank", **ENDS),
        lambda: dagger(A, ordering="pagerank"),
        lambda: dagger(A, **ENDS),
    ),
    (
        "use refine='peak'",
        lambda: dagger(A, refine="swap", **ENDS),
        lambda: dagger(A, refine="peak", steps=2, **ENDS),
    ),
    (
        "pass the transpose",
        lambda: dagger(ONE_WAY, **ENDS),
        lambda: dagger(ONE_WAY.T, **ENDS),
    ),
    # Rings and paths
    (
        "use dagger_ring_, or raise beta",
        lambda: dagger_path_(fresh(100).abs(), 2),
        lambda: dagger_ring_(fresh(100).abs().fill_diagonal_(0)),
        lambda: dagger_path_(fresh(100).abs(), 8),
    ),
    (
        "use a wider type, raise the margin",
        lambda: dagger_ring_(drawn().half(), margin=1e-6),
        lambda: dagger_ring_(diagonal(0).double(), margin=1e-6),
        lambda: dagger_ring_(diagonal(0).half(), margin=0.1),
    ),
    (
        "normal_",
        lambda: dagger_ring_(torch.zeros(N, N)),
        lambda: dagger_ring_(fresh(), mask=1 - torch.eye(N)),
    ),
    (
        "leave it out of the mask, or start a module with init='ring' and length=",
        lambda: dagger_ring_(drawn().abs()),
        lambda: dagger_ring_(drawn().abs(), mask=1 - torch.eye(N)),
        lambda: dagger_module_(cell(), init="ring", length=100),
    ),
    # Other people's modules
    (
        "for a pruned module use torch_dagger.init.dagger_module_",
        lambda: dagger_(pruned().weight_hh),
        lambda: dagger_module_(pruned()),
    ),
    (
        "prune.remove, parametrize.remove_parametrizations.*make it an nn.Parameter",
        lambda: DaggerRNN(pruned()),
        lambda: DaggerRNN(prune.remove(pruned(), "weight_hh")),
        lambda: DaggerRNN(plain(normed())),
    ),
    (
        r"weights=\['W'\]",
        lambda: DaggerRNN(holding(nn.Parameter(drawn()))),
        lambda: DaggerRNN(holding(nn.Parameter(drawn())), weights=["W"], transposed=True),
    ),
    (
        r"dagger_ on module.get_parameter\('W'\)",
        lambda: dagger_module_(holding(nn.Parameter(drawn()))),
        lambda: dagger_(holding(nn.Parameter(drawn())).get_parameter("W").T),
    ),
    (
        r"slice weight\[:, -units:\]",
        lambda: dagger_module_(nn.Linear(5 + N, N)),
        lambda: dagger_(nn.Linear(5 + N, N).weight[:, -N:]),
    ),
    (
        "call the module once first",
        lambda: DaggerRNN(nn.LazyLinear(N), weights="weight"),
        lambda: DaggerRNN(called(nn.LazyLinear(N)), weights="weight"),
    ),
    (
        "drop proj_size, or .*other recurrent modules one by one",
        lambda: dagger_module_(projected_lstm()),
        lambda: dagger_module_(nn.LSTM(2, 8)),
        lambda: dagger_module_(projected_lstm()[1]),
    ),
    (
        r"wrap its export\(\)",
        lambda: DaggerRNN(DaggerRNN(cell())),
        lambda: DaggerRNN(DaggerRNN(cell()).export()),
    ),
    (
        "give its module a reset_parameters",
        lambda: DaggerRNN(holding(nn.Parameter(drawn())), weights="W").reset_parameters(),
        lambda: DaggerRNN(
            with_reset(holding(nn.Parameter(drawn()))), weights="W"
        ).reset_parameters(),
    ),
    (
        "make it outside",
        lambda: on_meta(lambda: torch.ones(N, N)),
        lambda: on_meta(lambda: torch.ones(N, N, device="cpu")),
    ),
    (
        r"SparseRateRNN\(dagger\(matrix, dynamics='leaky'\).matrix, input_size\)",
        lambda: DaggerRNN(SparseRateRNN(sparse.csr_array(0.1 * HOLLOW), N)),
        lambda: SparseRateRNN(
            dagger(sparse.csr_array(HOLLOW), dynamics="leaky").matrix, N, dt=0.01
        ),
    ),
    (
        "lower beta, change scale or use a wider type",
        lambda: align_input_(drawn(N, 2, torch.float16), drawn(), 1e9),
        lambda: align_input_(drawn(N, 2, torch.float16), drawn(), 1),
        lambda: align_input_(drawn(N, 2), drawn(), 1e9),
    ),
    # The diagnostics
    (
        "An RNN weight needs dynamics='discrete'",
        lambda: diagnostics.peak_gain(dagger_(drawn())),
        lambda: diagnostics.peak_gain(dagger_(drawn()), dynamics="discrete"),
    ),
    (
        "dynamics",
        lambda: diagnostics.kreiss_bound(dagger_(drawn())),
        lambda: diagnostics.kreiss_bound(dagger_(drawn()), dynamics="discrete"),
    ),
    (
        r"np.linspace\(0, 20\)",
        lambda: diagnostics.transient_curve(A, [-1]),
        lambda: diagnostics.transient_curve(A, np.linspace(0, 20)),
    ),
    (
        r"np.arange\(50\)",
        lambda: diagnostics.transient_curve(drawn(), [0.5], dynamics="discrete"),
        lambda: diagnostics.transient_curve(drawn(), np.arange(50), dynamics="discrete"),
    ),
    (
        "try 0.1",
        lambda: diagnostics.pseudospectral_abscissa(A, 0),
        lambda: diagnostics.pseudospectral_abscissa(A, 0.1),
    ),
    (
        "use diagnostics.report or peak_gain",
        lambda: diagnostics.effective_rank(LARGE),
        lambda: diagnostics.report(LARGE),
    ),
]


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0])
def test_the_advice_is_given_and_raises_nothing(case):
    words, failing, *ways_out = case
    assert re.search(words, message_of(failing))
    for way_out in ways_out:
        way_out()


def radius(weight):
    return torch.linalg.eigvals(weight.detach().double()).abs().max().item()


def test_the_advice_for_a_parametrised_weight_gives_the_margin():
    module = normed()
    assert "remove the parametrisation first. weight_norm" in message_of(
        lambda: dagger_(module.weight_hh)
    )
    dagger_(plain(module).weight_hh)
    parametrizations.weight_norm(module, "weight_hh")
    assert radius(module.weight_hh) == pytest.approx(0.97, abs=1e-4)


def test_the_advice_for_a_pattern_without_a_cycle_gives_a_delay_line():
    chain = torch.ones(N - 1).diag(-1)
    assert "use dagger_path_" in message_of(lambda: dagger_ring_(chain))
    with pytest.warns(UserWarning, match="no cycle"):
        assert dagger_path_(chain).matrix_power(N - 1)[-1, 0] > 0


def numbers(pattern, call):
    return [float(number) for number in re.search(pattern, message_of(call)).groups()]


def test_the_range_of_gains_that_is_named_is_in_reach():
    low, high = numbers(r"gains from (\S+) to (\S+);", lambda: dagger(A, gain=1))
    for gain in (low, min(high, 50 * low)):
        assert diagnostics.peak_gain(dagger(A, gain=gain).matrix).gain == pytest.approx(gain, 0.05)


def test_the_budget_that_is_named_is_in_reach():
    (most,) = numbers(r"up to (\S+);", lambda: dagger(A, budget=1e9, tilt=capped))
    assert dagger(A, budget=0.99 * most, tilt=capped).budget == pytest.approx(0.99 * most)


def capped(magnitudes, beta):
    return magnitudes * (1 + min(beta, 1))


@pytest.mark.parametrize("scale", [1, 1.3, 1.7, 2.9, 5.5])
def test_the_epsilon_that_is_named_is_enough(scale):
    measure = diagnostics.pseudospectral_abscissa
    (least,) = numbers(r"above (\S+)$", lambda: measure(scale * A, 1e-20))
    assert measure(scale * A, 1.01 * least) == pytest.approx(-0.03 * scale, abs=1e-5)


def test_the_step_that_is_named_is_stable():
    rotation = np.array([[0.9, -3], [3, 0.9]])
    (dt,) = numbers(r"dt=(\S+) is stable", lambda: RateRNN.from_matrix(rotation, 1, dt=0.5))
    RateRNN.from_matrix(rotation, 1, dt=dt)
    assert abs(1 + dt * (0.9 + 3j - 1)) < 1


@pytest.mark.parametrize(
    ("matrix", "asked", "stable_under"),
    [
        (np.diag([0.9, 0.1]), "continuous", ("discrete", "leaky")),
        (np.diag([0.9, -2]), "continuous", ("leaky",)),
        (np.diag([-0.5, -2]), "discrete", ("continuous", "leaky")),
        (np.diag([1.5, 0]), "leaky", ()),
        (np.diag([1.5, 0]), "discrete", ()),
    ],
)
def test_a_report_names_the_dynamics_under_which_a_matrix_is_stable(matrix, asked, stable_under):
    report = diagnostics.report(matrix, dynamics=asked)
    assert tuple(re.findall(r"dynamics='(\w+)'", str(report))) == stable_under
    assert all(diagnostics.report(matrix, dynamics=name).margin > 0 for name in stable_under)


def test_a_report_on_what_dagger_just_made():
    assert "stable under dynamics='discrete'" in str(diagnostics.report(dagger_(drawn())))
