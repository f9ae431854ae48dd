"""The one Lightning package that everything here builds on.

``lightning`` and ``pytorch_lightning`` hold the same classes twice. Each Trainer refuses the
other's, and no class can inherit from both.
"""

import sys
import warnings
from importlib import import_module
from typing import TYPE_CHECKING

from torch_dagger._support import require


def _only_lightning_is_imported() -> bool:
    return "lightning.pytorch" in sys.modules and "pytorch_lightning" not in sys.modules


_WAS_TOO_EARLY_TO_TELL = not {"lightning.pytorch", "pytorch_lightning"} & sys.modules.keys()

if TYPE_CHECKING:
    import pytorch_lightning as pl
elif _only_lightning_is_imported():
    pl = import_module("lightning.pytorch")
else:
    pl = require("pytorch_lightning", "tasks")


def warn_if_imported_too_late() -> None:
    if _WAS_TOO_EARLY_TO_TELL and "lightning.pytorch" in sys.modules:
        warnings.warn(
            "lightning was imported after torch_dagger_tasks had settled on pytorch_lightning, so "
            "lightning's Trainer will refuse this object; put `import lightning` first",
            stacklevel=2,
        )
