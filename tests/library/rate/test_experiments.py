"""Silencing, cell types, the additive update and normalised rows, against plain dense versions."""

import copy
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn
from torch.func import functional_call
from torch.nn.utils.rnn import pack_sequence, unpack_sequence
from torch.testing import assert_close

from torch_dagger import DaggerRNN, RateRNN, SparseRateRNN, constrain_, dagger, dagger_ring

N, DT, INPUTS, OUTPUTS = 9, 0.5, [4, 0, 7], [8, 2, 4, 1]
_rng = np.random.default_rng(0)
MATRIX = 0.3 * _rng.normal(size=(N, N)) * (_rng.random((N, N)) < 0.5)
MATRIX[3], MATRIX[:, 5], MATRIX[2, 2] = 0, 0, -0.4  # a deaf unit, a mute one and a self-loop
NAMES = np.array(["PN", "KC", "KC", "", "PN", "KC", "MBON", "PN", "KC"])
TYPES = np.array([3, 1, 1, 0, 3, 1, 2, 3, 1])  # their places in sorted order
TAUS = 1 + 0.5 * TYPES


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


@pytest.fixture(params=["stored", "lean", "recomputed"])
def any_loop(request, monkeypatch):
    if request.param != "stored":
        monkeypatch.setattr("torch_dagger._rate.sparse_rate_rnn._STORED_BYTES", -1)
    if request.param == "recomputed":
        monkeypatch.setattr("torch_dagger._rate.lean_loop._SEGMENT_BYTES", 0)


def dense(matrix=MATRIX, **options):
    return RateRNN.from_matrix(matrix, 2, **{"dt": DT, "dtype": torch.float64} | options)


def sparse(matrix=MATRIX, **options):
    return SparseRateRNN(matrix, 2, **{"dt": DT, "dtype": torch.float64} | options)


def signal(*shape):
    return torch.randn(*shape, 2, dtype=torch.float64)


def literal_matrix(rnn, matrix, types):
    """W from the parameters, one pair of types at a time."""
    pairs = sorted({(types[i], types[j]) for i, j in np.argwhere(matrix)})
    total = 0
    for k, (receiving, sending) in enumerate(pairs):
        block = matrix * np.outer(types == receiving, types == sending)
        if hasattr(rnn, "strength"):
            total = total + rnn.strength[k] * torch.tensor(block / abs(block[block != 0]).mean())
        else:
            total = total + rnn.log_scale[k].exp() * torch.tensor(block)
    return total


@pytest.mark.parametrize(
    ("update", "typed", "activation", "normalize_rows"),
    [
        (*options, k % 3 == 0)
        for k, options in enumerate(
            product(["multiplicative", "additive"], [False, True], ["tanh", "softplus"])
        )
    ],
)
def test_all_at_once_follows_the_formula(any_loop, update, typed, activation, normalize_rows):
    options = {"update": update, "activation": activation, "normalize_rows": normalize_rows}
    options |= {"cell_types": NAMES if typed else None, "tau": TAUS, "noise": 0.2}
    rnn = sparse(inputs=INPUTS, outputs=OUTPUTS, **options)
    with torch.no_grad():
        for parameter in rnn.parameters():
            parameter.add_(0.3 * torch.rand_like(parameter))
    lengths = torch.tensor([2, 7, 1, 7, 4])
    x, hx = signal(7, 5).requires_grad_(), torch.randn(1, 5, N).double().requires_grad_()
    silence = torch.rand(5, N) < 0.3
    leaves = [x, hx, *rnn.parameters()]

    torch.manual_seed(1)
    packed = pack_sequence([x[:n, k] for k, n in enumerate(lengths)], enforce_sorted=False)
    rates, last = rnn(packed, hx, silence=silence)
    order = packed.sorted_indices

    torch.manual_seed(1)
    totals = abs(MATRIX).sum(1, keepdims=True).clip(1e-9) if normalize_rows else 1
    types = TYPES if typed else np.arange(N)
    w, share, bias = literal_matrix(rnn, MATRIX / totals, types), DT / rnn.tau, rnn.bias
    share, bias, u = share[types], bias[types], torch.eye(N).double()[:, INPUTS] @ rnn.weight_ih
    h, expected = hx[0] * ~silence, []
    for t in range(7):
        going = order[lengths[order] > t]
        noise = 0.2 * (2 / share).sqrt() * torch.randn(N, len(going), dtype=torch.float64).T
        target = rnn.activation(h[going] @ w.T + x[t, going] @ u.T + bias + noise)
        h = h.index_copy(0, going, ((1 - share) * h[going] + share * target) * ~silence[going])
        expected.append(h[going][:, OUTPUTS])

    results = (rates.data, last[0]), (torch.cat(expected), h)
    assert_close(*results)
    assert_close(*(torch.autograd.grad(a.sin().sum() + b.cos().sum(), leaves) for a, b in results))


# Silencing


@pytest.mark.parametrize("build", [dense, sparse])
def test_silencing_equals_deleting(any_loop, build):
    alive = np.array([0, 1, 3, 4, 5, 6, 8])
    whole = build(activation="sigmoid", tau=TAUS)
    cut = dense(MATRIX[np.ix_(alive, alive)], activation="sigmoid", tau=TAUS[alive])
    cut.weight_ih.data = whole.weight_ih.data[alive]
    x, hx = signal(6, 3), torch.randn(1, 3, N).double()
    hx[..., 2] = torch.nan
    rates, last = whole(x, hx, silence=[7, 2])
    assert_close((rates[..., alive], last[..., alive]), cut(x, hx[..., alive]))
    assert not rates[..., [2, 7]].any()
    (rates.sum() + cut(x, hx[..., alive])[0].sum()).backward()
    assert_close(whole.bias.grad[alive], cut.bias.grad)
    assert not whole.bias.grad[[2, 7]].any()


@pytest.mark.parametrize("build", [dense, sparse, lambda **o: DaggerRNN(dense(**o), beta=0)])
def test_one_call_runs_a_screen(any_loop, build):
    rnn, x = build(batch_first=True, dt=0.01), signal(6)
    with torch.no_grad():
        screen, _ = rnn(x.expand(N, -1, -1), silence=np.eye(N, dtype=bool))
        assert_close(screen, torch.stack([rnn(x, silence=unit)[0] for unit in range(N)]))


def test_each_packed_sequence_keeps_its_own_row():
    rnn, sequences, silence = dense(), [signal(n) for n in (2, 5, 1)], torch.rand(3, N) < 0.4
    rates, last = rnn(pack_sequence(sequences, enforce_sorted=False), silence=silence)
    for k, alone in enumerate(unpack_sequence(rates)):
        assert_close((alone, last[:, k]), rnn(sequences[k], silence=silence[k]))


@pytest.mark.parametrize(
    "units",
    [
        *([1, 2], range(1, 3), {2, 1}, np.array([2, 1], np.uint8), torch.tensor([1, 2])),
        *(NAMES[::-1] == "", list(NAMES == "KC"), torch.ones(N, dtype=torch.bool)),
        *([], range(0), torch.tensor([], dtype=torch.long), np.zeros(N, bool)),
    ],
)
def test_ways_to_name_the_units(units):
    rates, _ = dense(activation="sigmoid")(signal(2, 3), silence=units)
    listed = np.array([*units])
    expected = np.flatnonzero(listed) if listed.dtype == bool else np.sort(listed)
    assert (rates == 0).all(0).all(0).nonzero().flatten().tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ([N], "numbered 0 to 8"),
        ([0, 1, 0, 0, 0, 0, 0, 0, 1], "booleans"),
        (torch.eye(3, N), "booleans"),
        (["AVAL"], "labels.index"),
        (torch.ones(N, N, dtype=torch.bool), r"\(3, 9\) with a row"),
    ],
)
def test_bad_units(units, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sparse()(signal(2, 3), silence=units)


# Cell types, and trained time constants


@pytest.mark.parametrize("update", ["multiplicative", "additive"])
def test_a_typed_network_starts_from_its_matrix_with_few_parameters(update):
    rnn = sparse(cell_types=list(NAMES), update=update, tau=TAUS)
    pairs = len({(NAMES[i], NAMES[j]) for i, j in np.argwhere(MATRIX)})
    assert sorted(p.numel() for p in rnn.parameters()) == [4, 4, pairs, 2 * N]
    for _ in range(2):
        assert_close(rnn.to_matrix().toarray(), MATRIX)
        assert rnn.tau.tolist() == [1, 1.5, 2, 2.5]
        train(rnn, torch.optim.Adam(rnn.parameters(), 0.1), signal(5, 3))
        rnn.reset_parameters()


def train(rnn, optimiser, x, steps=3):
    def loss():
        optimiser.zero_grad()
        (value := (rnn(x)[0] - x[..., :1]).square().mean()).backward()
        return value

    for _ in range(steps):
        optimiser.step(loss)


def with_trained_tau(rnn):
    rnn.tau = nn.Parameter(rnn.tau)
    return rnn


@pytest.mark.parametrize(
    "build",
    [
        lambda **options: sparse(cell_types=TYPES, **options),
        lambda **options: with_trained_tau(sparse(**options)),
        lambda **options: with_trained_tau(dense(**options)),
    ],
)
def test_a_trained_tau_stays_above_the_step_and_can_leave_it(any_loop, build):
    rnn, x = build(tau=[0.02] * N, dt=0.005, noise=0.01, dtype=torch.float32), signal(30, 4).float()
    nn.init.ones_(rnn.weight_ih)  # To follow this input, the fastest unit is the best.
    train(rnn, torch.optim.Adam([rnn.tau], 0.01), x[..., [0, 0]], steps=5)
    assert 0.005 < rnn.tau.min().item() < 0.00501
    rnn.tau.data.fill_(-1)
    optimiser = torch.optim.SGD([rnn.tau], 1e-3)
    optimiser.zero_grad()
    rnn(x)[0].square().mean().backward()
    optimiser.step()
    assert rnn.tau.min() > 0.006


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cell_types": NAMES[1:]}, "9 names"),
        ({"cell_types": [None, *NAMES[1:]]}, "missing for 1 of the units, first for unit 0"),
        ({"cell_types": pd.Series([*NAMES[1:], pd.NA], dtype=object)}, "missing.* unit 8"),
        ({"cell_types": [*range(8), np.nan]}, "missing.* unit 8"),
        ({"cell_types": NAMES, "tau": np.arange(1, 10)}, "equal within"),
        ({"cell_types": NAMES, "tau": 0.4}, "at least dt"),
        ({"update": "add"}, "'additive'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        sparse(**options)


@pytest.mark.parametrize("update", ["multiplicative", "additive"])
def test_a_typed_state_loads_into_the_same_types_alone(update):
    rnn, x = sparse(cell_types=NAMES, update=update), signal(5, 3)
    train(rnn, torch.optim.Adam(rnn.parameters(), 0.1), x)
    with torch.device("meta"):
        same = sparse(MATRIX**3, cell_types=TYPES, update=update, tau=3)
    same.load_state_dict(rnn.state_dict(), assign=True)
    assert_close(same(x), rnn(x))
    other = sparse(cell_types=3 - TYPES, update=update)
    before = other(x)
    with pytest.raises(RuntimeError, match="other cell types"):
        other.load_state_dict(rnn.state_dict())
    assert_close(other(x), before)


# The additive update


@pytest.mark.parametrize("cell_types", [None, range(N)])
@pytest.mark.parametrize(
    "optimiser",
    [
        lambda parameters: torch.optim.SGD(parameters, 2, momentum=0.9, weight_decay=1e-3),
        lambda parameters: torch.optim.AdamW(parameters, 0.1),
        lambda parameters: torch.optim.RMSprop(parameters, 0.02),
    ],
)
def test_additive_follows_the_constrained_dense_network(any_loop, optimiser, cell_types):
    rnn, held = sparse(update="additive", cell_types=cell_types), dense()
    held.weight_ih.data = rnn.weight_ih.data.clone()
    constrain_(held)
    ours = optimiser([rnn.weight_ih, rnn.strength, rnn.bias])
    theirs, zeros = optimiser(held.parameters()), []
    for x in signal(15, 4, 2):
        train(rnn, ours, x, steps=1)
        train(held, theirs, x, steps=1)
        assert_close(rnn.strength, held.weight_hh[MATRIX != 0].abs())
        zeros.append(rnn.strength == 0)
    assert_close(rnn.to_matrix().toarray(), held.weight_hh.detach().numpy())
    assert (torch.stack(zeros).int().diff(dim=0) < 0).any()  # An edge died, and grew back.


@pytest.mark.filterwarnings("ignore:The .grad attribute")  # torch's own, at a graph break
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda rnn: pickle.loads(pickle.dumps(rnn))])
def test_a_copy_is_held_too_even_if_it_only_runs_compiled(clone):
    rnn = clone(sparse(update="additive"))
    train(torch.compile(rnn, backend="eager"), torch.optim.Adam([rnn.strength], 1), signal(2, 3), 1)
    assert rnn.strength.min() == 0


def test_a_write_by_hand_is_projected_and_a_functional_one_left_alone():
    rnn, x = sparse(update="additive"), signal(4, 3)
    values = rnn.strength.detach() - 0.2
    given = values.clone().requires_grad_()
    functional = functional_call(rnn, {"strength": given}, x)
    rnn.strength.data.copy_(values)
    assert_close(rnn(x), functional)
    assert_close((rnn.strength, given), (values.relu(), values))


# Matrices that need care


def test_a_ring_that_misses_the_outputs_is_announced_and_learns_additively():
    matrix = np.kron(np.eye(2), np.roll(np.eye(3), 1, 0))
    matrix[3, 0] = 1  # The only way from the first ring to the second.
    ring, ends = dagger_ring(matrix, dynamics="leaky").matrix, {"inputs": [0], "outputs": [1, 3]}
    for options in {}, {"update": "additive", "freeze": True}:
        with pytest.warns(UserWarning, match="1 of the 2 outputs .* update='additive'"):
            sparse(ring, **ends, **options)
    rnn, x = sparse(ring, update="additive", **ends), signal(1, 16).expand(6, -1, -1)
    assert rnn(x)[0][..., 1].abs().max() < 1e-5
    train(rnn, torch.optim.Adam(rnn.parameters(), 0.1), x, steps=15)
    assert np.corrcoef(rnn(x)[0][-1, :, 1].detach(), x[0, :, 0])[0, 1] > 0.8


def test_a_long_way_round_a_ring_is_announced_if_only_weak_edges_cut_it_short():
    bare = 0.99 * np.roll(np.eye(30), 1, 0)
    sparse(bare, inputs=[0], outputs=[5, 25])
    with pytest.warns(UserWarning, match="1 of the 2 outputs .* detour"):
        sparse(bare + 1e-8, inputs=[0], outputs=[5, 25])


@pytest.mark.parametrize("build", [dense, sparse])
def test_normalised_rows(build):
    rnn = build([[0, 3, -1], [0, 0, 0], [2, 0, -6]], normalize_rows=True)
    weight = rnn.weight_hh.detach().numpy() if build is dense else rnn.to_matrix().toarray()
    assert weight.tolist() == [[0, 0.75, -0.25], [0, 0, 0], [0.25, 0, -0.75]]


@pytest.mark.parametrize("build", [dense, sparse])
def test_raw_counts_that_overflow_are_announced(any_loop, build):
    counts, x = np.round(abs(100 * MATRIX)), signal(400, 2)
    for given in x, pack_sequence(x.unbind(1)):
        with pytest.warns(UserWarning, match="dagger.*normalize_rows=True"):
            build(counts, activation="relu")(given)
    assert build(counts, activation="relu", normalize_rows=True)(x)[0].isfinite().all()
    stable = dagger(counts * (1 - np.eye(N)), dynamics="leaky").matrix
    assert build(stable, activation="relu")(x)[0].isfinite().all()


@pytest.mark.parametrize("build", [dense, sparse])
def test_a_result_in_place_of_its_matrix(build):
    with pytest.raises(TypeError, match=r"\.matrix"):
        build(dagger(MATRIX, dynamics="leaky"))


def test_a_nan_among_names_is_a_type_of_its_own_with_a_warning():
    with pytest.warns(UserWarning, match="missing for 2 of the units"):
        assert len(sparse(cell_types=["a"] * 7 + [np.nan] * 2).bias) == 2
