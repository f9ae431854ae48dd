"""Measures of how much a stable matrix amplifies, and why.

Every function takes a NumPy array, a SciPy sparse matrix or a tensor, and leaves it alone.
"""

from .._matrix.jacobian import jacobian
from .._spectral.contraction import contraction_margin
from .._spectral.energy import Energy, evoked_energy
from .._spectral.memory import Memory, memory
from .._spectral.peak import Peak, peak_gain
from .._spectral.pseudospectrum import pseudospectrum
from .._spectral.shares import Shares, gain_shares
from .._spectral.transient import Curve, transient_curve
from .._support import publish
from ._abscissa import numerical_abscissa, spectral_abscissa, spectral_radius
from ._criss_cross import pseudospectral_abscissa
from ._kreiss import kreiss_bound
from ._report import Report, report
from ._structure import backward_fraction, effective_rank, w2_distance
from ._transient_rank import transient_rank

__all__ = [
    "Curve",
    "Energy",
    "Memory",
    "Peak",
    "Report",
    "Shares",
    "backward_fraction",
    "contraction_margin",
    "effective_rank",
    "evoked_energy",
    "gain_shares",
    "jacobian",
    "kreiss_bound",
    "memory",
    "numerical_abscissa",
    "peak_gain",
    "pseudospectral_abscissa",
    "pseudospectrum",
    "report",
    "spectral_abscissa",
    "spectral_radius",
    "transient_curve",
    "transient_rank",
    "w2_distance",
]
publish(__name__, *(globals()[name] for name in __all__))
