"""σ_min(zI − A) at many points z, from one Schur form.

With A = Q T Qᴴ the singular values are those of the triangular T − zI, and the smallest is found
by Lanczos iteration on its inverse at n² a step (Trefethen and Embree, "Spectra and
Pseudospectra"). Many points advance together, which turns the solves into matrix products.
"""

from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._matrix.dense import to_dense

_POINTS_AT_ONCE = 512
_MAX_STEPS = 96
_STEPS_BETWEEN_CHECKS = 6
_TOLERANCE = 1e-5


def pseudospectrum(matrix: Any, real: ArrayLike, imag: ArrayLike) -> np.ndarray:
    """σ_min(zI − A) on a grid: entry ``[i, j]`` belongs to z = ``real[j]`` + i·``imag[i]``.

    The ε-pseudospectrum is where the result is below ε.

    >>> pseudospectrum([[-1.0]], real=[0, 1], imag=[0]).round(6)
    array([[1., 2.]])
    """
    points = _axis("real", real) + 1j * _axis("imag", imag)[:, None]
    # A real matrix has a pseudospectrum that is symmetric about the real axis.
    distinct, position = np.unique(points.real + 1j * np.abs(points.imag), return_inverse=True)
    values = smallest_singular_values(triangular_form(to_dense(matrix)), distinct)
    return values[position].reshape(points.shape)


def triangular_form(dense: np.ndarray) -> np.ndarray:
    return scipy.linalg.rsf2csf(*scipy.linalg.schur(dense))[0]


def smallest_singular_values(triangle: np.ndarray, points: np.ndarray) -> np.ndarray:
    scale = np.abs(triangle).max() or 1.0
    batches = np.array_split(points / scale, -(-points.size // _POINTS_AT_ONCE))
    with np.errstate(all="ignore"):
        return scale * np.concatenate([_lanczos(triangle / scale, batch) for batch in batches])


def _axis(name: str, values: ArrayLike) -> np.ndarray:
    axis = np.asarray(values, dtype=float)
    if axis.ndim != 1 or axis.size == 0 or not np.isfinite(axis).all():
        raise ValueError(f"{name} must be a row of finite numbers, such as np.linspace(-2, 1, 80)")
    return axis


def _lanczos(triangle: np.ndarray, points: np.ndarray) -> np.ndarray:
    n = len(triangle)
    # Reversing the units makes the adjoint upper triangular too.
    adjoint = np.ascontiguousarray(triangle.conj().T[::-1, ::-1])
    start = np.random.default_rng(0).standard_normal((n, 2)) @ [1, 1j]
    current = np.tile((start / np.linalg.norm(start))[:, None], points.size)
    previous = np.zeros_like(current)
    alphas, betas = np.zeros((2, points.size, _MAX_STEPS))
    result = np.zeros(points.size)
    active = np.arange(points.size)
    for step in range(_MAX_STEPS):
        image = current[::-1].copy()
        _solve(adjoint, points[active].conj(), image)
        image = image[::-1].copy()
        _solve(triangle, points[active], image)
        alpha = np.einsum("ij,ij->j", current.conj(), image).real
        image -= alpha * current + betas[active, step - 1] * previous
        beta = np.linalg.norm(image, axis=0)
        alphas[active, step], betas[active, step] = alpha, beta
        previous, current = current, image / beta

        # Overflow means that z is an eigenvalue to working precision: the result stays 0.
        finished = ~np.isfinite(beta)
        due = ~finished & ((beta <= _TOLERANCE * alpha) | ((step + 1) % _STEPS_BETWEEN_CHECKS == 0))
        if due.any():
            rows = active[due]
            largest, residual = _ritz(alphas[rows, : step + 1], betas[rows, : step + 1])
            result[rows] = largest**-0.5
            finished[due] = residual <= _TOLERANCE * largest
        if finished.any():
            active, current, previous = (x[..., ~finished] for x in (active, current, previous))
        if not active.size:
            break
    for index in active:
        result[index] = scipy.linalg.svdvals(triangle - points[index] * np.eye(n))[-1]
    return result


def _solve(triangle: np.ndarray, shifts: np.ndarray, columns: np.ndarray) -> None:
    """Overwrite column k with the x for which (triangle − shifts[k] · I) x is that column."""
    half = len(triangle) // 2
    if half == 0:
        columns /= triangle[0, 0] - shifts
        return
    _solve(triangle[half:, half:], shifts, columns[half:])
    columns[:half] -= triangle[:half, half:] @ columns[half:]
    _solve(triangle[:half, :half], shifts, columns[:half])


def _ritz(alphas: np.ndarray, betas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalue of each point's tridiagonal matrix, and a bound on its error."""
    count, size = alphas.shape
    steps = np.arange(size)
    lower = np.zeros((count, size, size))
    lower[:, steps, steps] = alphas
    lower[:, steps[1:], steps[:-1]] = betas[:, :-1]
    values, vectors = np.linalg.eigh(lower)
    return values[:, -1], betas[:, -1] * np.abs(vectors[:, -1, -1])
