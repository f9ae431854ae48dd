"""The three systems that a matrix can stand for, and what stability means in each."""

from dataclasses import dataclass

from .._support import non_negative


@dataclass(frozen=True)
class Dynamics:
    name: str
    discrete: bool
    leak: float  # subtracted from the diagonal to give the generator
    boundary: float  # stable while the matrix's radius or abscissa is below this

    @property
    def measure(self) -> str:
        return "spectral radius" if self.discrete else "spectral abscissa"

    def target(self, margin: float) -> float:
        """The radius or abscissa that ``margin`` asks for."""
        margin = non_negative("margin", margin)
        if margin == 0:
            raise ValueError("margin must be above 0 for the network to be stable; try 0.03")
        if self.discrete and margin >= 1:
            raise ValueError(
                f"margin must be below 1 under dynamics='discrete', where the spectral radius "
                f"becomes 1 - margin; got {margin}"
            )
        return self.boundary - margin


DYNAMICS = {
    "continuous": Dynamics("continuous", discrete=False, leak=0.0, boundary=0.0),
    "leaky": Dynamics("leaky", discrete=False, leak=1.0, boundary=1.0),
    "discrete": Dynamics("discrete", discrete=True, leak=0.0, boundary=1.0),
}


def get_dynamics(name: str) -> Dynamics:
    if not isinstance(name, str) or name not in DYNAMICS:
        raise ValueError(f"dynamics must be 'continuous', 'leaky' or 'discrete', got {name!r}")
    return DYNAMICS[name]
