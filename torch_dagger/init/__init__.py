"""Fill a recurrent weight in place, in the manner of :mod:`torch.nn.init`."""

from .._support import publish
from ._align_input import align_input_
from ._module import dagger_module_
from ._paper import dagger_, dagger_init_
from ._parameter_groups import parameter_groups
from ._path import dagger_path_
from ._ring import dagger_ring_

__all__ = [
    "align_input_",
    "dagger_",
    "dagger_init_",
    "dagger_module_",
    "dagger_path_",
    "dagger_ring_",
]
publish(__name__, *(globals()[name] for name in __all__))
publish("torch_dagger", parameter_groups)
