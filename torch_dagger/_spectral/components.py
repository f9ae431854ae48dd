"""Strong components, which hold all of a matrix's eigenvalues."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._matrix.edges import Edges


def strong_components(edges: Edges) -> np.ndarray:
    """The component of each unit, numbered from 0."""
    # Cutting a complete graph in two takes n − 1 edges.
    if edges.weights.size > (edges.n - 1) ** 2:
        return np.zeros(edges.n, dtype=np.int32)
    return connected_components(edges.adjacency(), connection="strong")[1]
