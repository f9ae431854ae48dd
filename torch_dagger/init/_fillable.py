"""Recognise a weight that torch recomputes from other tensors."""

import gc
import sys
from collections.abc import Iterator
from copy import deepcopy

import torch
from torch import nn
from torch.nn.utils import parametrize

RECOMPUTED = (
    "this weight is computed from other tensors (it is parametrised or pruned), so filling it in "
    "place would do nothing; for a pruned module use torch_dagger.init.dagger_module_; otherwise "
    "initialise before parametrising, or assign dagger(weight, dynamics='discrete').matrix to it"
)


def has_values(tensor: torch.Tensor) -> bool:
    """False for meta and empty tensors, which inits leave alone. Other types fail later."""
    return not isinstance(tensor, torch.Tensor) or not (tensor.is_meta or tensor.numel() == 0)


def check_plain(tensor: torch.Tensor) -> None:
    """Refuse a tensor that is recomputed from others, where an in-place init would be lost."""
    stored = tensor if tensor._base is None else tensor._base
    if isinstance(stored, nn.Parameter):
        return
    # Under no_grad, or through .data, nothing on the tensor tells, so look for its module.
    if stored.grad_fn is not None or _is_pruned_copy(stored) or _is_parametrised_copy(stored):
        raise ValueError(RECOMPUTED)


def _is_pruned_copy(tensor: torch.Tensor) -> bool:
    if "torch.nn.utils.prune" not in sys.modules:
        return False
    address = tensor.untyped_storage().data_ptr()
    return any(
        isinstance(copy := vars(module).get(name.removesuffix("_orig")), torch.Tensor)
        and not copy.is_meta
        and copy.untyped_storage().data_ptr() == address
        for module in _live_modules()
        for name in vars(module).get("_parameters", ())
        if name.endswith("_orig")
    )


def _is_parametrised_copy(tensor: torch.Tensor) -> bool:
    if not any(kind.__name__.startswith("Parametrized") for kind in _subclasses(nn.Module)):
        return False
    for module in _live_modules():
        if isinstance(module, parametrize.ParametrizationList) and any(
            (original.shape, original.dtype, original.device)
            == (tensor.shape, tensor.dtype, tensor.device)
            and original.data_ptr() != tensor.data_ptr()
            for original in module.parameters(recurse=False)
        ):
            # A copy in eval mode, since some parametrisations update their state when called.
            with torch.no_grad():
                if torch.equal(deepcopy(module).eval()(), tensor):
                    return True
    return False


def _live_modules() -> Iterator[nn.Module]:
    kinds = set(_subclasses(nn.Module))
    return (value for value in gc.get_objects() if type(value) in kinds)


def _subclasses(kind: type) -> Iterator[type]:
    yield kind
    subclasses: list[type] = kind.__subclasses__()
    for subclass in subclasses:
        yield from _subclasses(subclass)
