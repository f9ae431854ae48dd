"""The cells under everything that is not plain training, against a literal loop."""

import io

import pytest
import torch
from torch import func
from torch.autograd import forward_ad, functional
from torch.testing import assert_close

from torch_dagger_tasks.models import ElmanRNN, NonNormalRNN, SequenceModel

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def literal(net, inputs, state):
    for step in inputs:
        z = net.weight_ih @ step + net.weight_hh @ state
        if net.activation == "modrelu":
            state = z.sign() * (z.abs() + net.bias).relu()
        else:
            state = getattr(torch.nn.functional, net.activation)(z + net.bias)
    return state


def dual(f, x):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(f(forward_ad.make_dual(x, x.cos()))).tangent


DERIVATIVES = {
    "jvp": lambda f, x: functional.jvp(f, x, x.cos())[1],
    "hessian": lambda f, x: functional.hessian(lambda x: f(x).square().sum(), x),
    "batched": lambda f, x: functional.jacobian(f, x, vectorize=True),
    "batched hessian": lambda f, x: functional.hessian(lambda x: f(x) @ f(x), x, vectorize=True),
    "dual": dual,
    "jacrev": lambda f, x: func.jacrev(f)(x),
    "func.hessian": lambda f, x: func.hessian(lambda x: f(x).square().sum())(x),
    "vmap": lambda f, x: func.vmap(f)(torch.stack([x, -x])),
}


def drawn(kind, activation="modrelu"):
    torch.manual_seed(0)
    net = kind(3, 6, activation=activation)
    for parameter in net.parameters():
        parameter.data += 0.3 * torch.randn_like(parameter)
    return net


@pytest.mark.parametrize("activation", ["tanh", "relu", "elu", "modrelu"])
@pytest.mark.parametrize("kind", [ElmanRNN, NonNormalRNN])
def test_derivatives_by_the_state(kind, activation):
    net = drawn(kind, activation).double()
    inputs, state = torch.randn(3, 3).double(), torch.randn(6).double()
    for name, derive in DERIVATIVES.items():
        ours = derive(lambda h: net(inputs[None], h[None, None])[1][0, 0], state)
        assert ours.any(), name
        assert_close(ours, derive(lambda h: literal(net, inputs, h), state), msg=name)


@pytest.mark.parametrize("kind", [ElmanRNN, NonNormalRNN])
@pytest.mark.parametrize("activation", ["elu", "modrelu"])
def test_second_and_forward_derivatives_by_the_parameters(kind, activation):
    net, inputs = drawn(kind, activation).double(), torch.randn(2, 3, 3).double()
    names, values = zip(*net.named_parameters(), strict=True)

    def run(*values):
        return func.functional_call(net, dict(zip(names, values, strict=True)), inputs)[0]

    assert torch.autograd.gradcheck(run, values, fast_mode=True, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(run, values, fast_mode=True)


def test_a_large_rotation_is_the_same_under_a_transform():
    net, inputs = drawn(NonNormalRNN).double(), torch.randn(1, 2, 4, 3).double()
    net.skew.data *= 100
    parameters = {name: value[None] for name, value in net.named_parameters()}
    ours = func.vmap(lambda p, x: func.functional_call(net, p, x)[0])(parameters, inputs)
    assert_close(ours[0], net(inputs[0])[0])


@pytest.mark.parametrize("options", [{}, {"cell": "nnrnn"}, {"density": 0.5}])
def test_export_and_trace(options):
    if "density" in options and torch.__version__ < "2.7":
        pytest.skip("its compiler cannot trace a whole hold")
    torch.manual_seed(0)
    model = SequenceModel(2, 1, "regress", hidden_size=6, **options).eval()
    example, other = torch.randn(2, 3, 4, 2)
    assert_close(torch.export.export(model, (example,)).module()(other), model(other))
    if "density" not in options:
        assert_close(torch.jit.trace(model.network, example)(other), model.network(other))


@pytest.mark.parametrize("kind", [ElmanRNN, NonNormalRNN])
def test_a_traced_onnx_file_has_the_recurrence(kind):
    onnxruntime = pytest.importorskip("onnxruntime")
    net, file = drawn(kind).eval(), io.BytesIO()
    example, other = torch.randn(2, 2, 4, 3)
    torch.onnx.export(net, (example,), file, dynamo=False, input_names=["x"])
    states = onnxruntime.InferenceSession(file.getvalue()).run(None, {"x": other.numpy()})[0]
    assert_close(torch.tensor(states), net(other)[0], atol=1e-4, rtol=1e-4)


def test_plain_training_takes_the_short_way():
    last = drawn(ElmanRNN)(torch.randn(2, 4, 3))[1]
    assert last.grad_fn.next_functions[0][0].name() == "_RecurrenceBackward"
