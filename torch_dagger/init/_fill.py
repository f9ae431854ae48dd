"""Fill one recurrent weight in place."""

from collections.abc import Callable

import torch
from torch import Tensor

from .._support import warn_caller
from ._fillable import check_plain, check_weight, has_values
from ._masks import warn_of_lost_edges
from ._options import Options

_MOST_GATES = 4  # an LSTM's


def fill(tensor: Tensor, values: Callable[[Tensor, Options], Tensor], options: Options) -> Tensor:
    """Store ``values(tensor, options)`` in ``tensor``, which a failure leaves as it was."""
    if has_values(tensor):
        check_weight(tensor)
        check_plain(tensor)
        if (blocks := len(tensor) // tensor.shape[1]) > _MOST_GATES:
            warn_caller(
                f"a weight of shape {tuple(tensor.shape)} is taken for {blocks} gate blocks, "
                "and no torch cell has so many; if it is an input weight, pass weight_hh instead"
            )
        result = values(tensor, options)
        warn_of_lost_edges(tensor, options.mask)
        with torch.no_grad():
            tensor.copy_(result)
    return tensor
