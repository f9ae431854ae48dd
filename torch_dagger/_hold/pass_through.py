"""A module that stands in for the one it wraps."""

import inspect
from types import MethodType
from typing import Any

from torch import nn

# What code written for nn.RNN reads from it. A user's subclass passes on no more than these, as it
# may define attributes of its own under the wrapped module's names.
_ALWAYS = frozenset(
    {
        "batch_first",
        "bidirectional",
        "flatten_parameters",
        "hidden_size",
        "input_size",
        "num_layers",
    }
)


class PassThrough(nn.Module):
    """Reads and sets the public attributes of ``module``, unless it has one of that name itself."""

    module: nn.Module

    def __getattr__(self, name: str) -> Any:
        if name in self.__dict__.get("_modules", ()):
            return self._modules[name]
        if name in _ALWAYS or self._passes(name):
            if isinstance(value := getattr(self.module, name), MethodType):
                self._settle()  # It may run the weights, as forward does.
            return value
        return super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if self._passes(name) and hasattr(self.module, name):
            setattr(self.module, name, value)
        else:
            super().__setattr__(name, value)

    def register_parameter(self, name: str, param: nn.Parameter | None) -> None:
        # This is pruning's first change. Its next would look for the parameter in the wrapper.
        weight = name.removesuffix("_orig")
        if weight != name and self._passes(weight) and hasattr(self.module, weight):
            raise ValueError(
                f"{weight} belongs to the module inside the DaggerRNN, so prune it there: name "
                f"(rnn.module, {weight!r}), in ModelPruning's parameters_to_prune too"
            )
        super().register_parameter(name, param)

    def train(self, mode: bool = True) -> Any:
        if inspect.signature(self.module.train).parameters:
            return super().train(mode)
        # Some modules, such as nn4n's, have a train() that takes no mode.
        self.training = mode
        for child in self.children():
            child.train() if mode else child.eval()
        return self

    def _settle(self) -> None:
        """Make the module ready to run."""
        raise NotImplementedError

    def _passes(self, name: str) -> bool:
        if name.startswith("_") or "module" not in self.__dict__.get("_modules", ()):
            return False
        own = (vars(self), self._modules, self._parameters, self._buffers)
        # fully_shard gives a module a class of torch's making, which adds no attributes.
        kind = next(kind for kind in type(self).__mro__ if not kind.__module__.startswith("torch."))
        subclassed = PassThrough not in kind.__bases__
        return not (subclassed or hasattr(type(self), name) or any(name in names for names in own))
