"""The activations that a rate network knows by name."""

from collections.abc import Callable

from torch import Tensor, nn

from .._support import choice

ACTIVATIONS: dict[str, type[nn.Module]] = {
    "tanh": nn.Tanh,
    "relu": nn.ReLU,
    "softplus": nn.Softplus,
    "sigmoid": nn.Sigmoid,
    "linear": nn.Identity,
}


def get_activation(activation: str | Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
    if isinstance(activation, type):
        raise TypeError(f"activation must be an instance: pass {activation.__name__}()")
    return activation if callable(activation) else choice("activation", activation, ACTIVATIONS)()
