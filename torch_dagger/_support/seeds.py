"""Random draws that never touch a global state."""

import sys
from typing import Any

import numpy as np


def numpy_generator(generator: Any) -> np.random.Generator:
    """A NumPy generator from a seed, a NumPy or torch generator, or ``None`` (a fixed seed)."""
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(generator, torch.Generator):
        generator = int(torch.randint(2**62, (), generator=generator, device=generator.device))
    if not isinstance(generator, (int, np.integer, np.random.Generator, type(None))):
        raise TypeError(
            "generator must be a seed, a numpy.random.Generator or a torch.Generator, "
            f"got a {type(generator).__name__}"
        )
    return np.random.default_rng(0 if generator is None else generator)
