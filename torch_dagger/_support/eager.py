"""Whether a call simply runs, so that it may read values, write in place and take shortcuts."""

import torch
from torch import Tensor
from torch.autograd import forward_ad


def is_eager(*tensors: Tensor) -> bool:
    """False while anything records or transforms the call, or if ``tensors`` are not plain ones."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return False
    return not (
        torch._C._are_functorch_transforms_active()
        or torch._C._get_dispatch_mode(torch._C._TorchDispatchModeKey.PROXY) is not None
        or any(
            type(tensor) not in (Tensor, torch.nn.Parameter)
            or tensor.is_meta
            or torch._C._functorch.is_legacy_batchedtensor(tensor)
            or forward_ad.unpack_dual(tensor).tangent is not None
            for tensor in tensors
        )
    )
