"""The public connectomes, against the counts that are published with them."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from torch_dagger.io import read_network

pytestmark = pytest.mark.realdata


@pytest.mark.parametrize(
    ("name", "units", "edges"),
    [
        ("01022024_neuropeptide_connectome_short_range_model.csv", 302, 31_417),
        ("west0067.mtx", 67, 294),
        ("olm1000.mtx", 1_000, 3_996),
    ],
)
def test_matrices(data_dir, name, units, edges):
    network = read_network(data_dir / name)
    assert (len(network.labels), network.matrix.nnz) == (units, edges)


def test_white(data_dir):
    worm = read_network(data_dir / "aconnectome_white_1986_whole.csv", where={"type": "chemical"})
    assert (len(worm.labels), worm.matrix.nnz, worm.matrix.sum()) == (303, 2_386, 7_943)
    assert worm.matrix[worm.labels.index("AIBR"), worm.labels.index("ADAL")] == 2


@pytest.mark.parametrize(
    ("name", "units", "chemical", "electrical"),
    [
        ("herm_full_edgelist.csv", 448, 4_681, 2_698),
        ("witvliet_2020_8 adult.xlsx", 219, 2_186, 310),
    ],
)
def test_worms_by_type(data_dir, name, units, chemical, electrical):
    assert len(read_network(data_dir / name).labels) == units
    for kind, rows in (("chemical", chemical), ("electrical", electrical)):
        assert (
            read_network(data_dir / name, where={"type": kind}, weight=False).matrix.sum() == rows
        )


def test_varshney(data_dir):
    worm = read_network(data_dir / "ConnOrdered_040903.mat", key="A_init_t_ordered")
    assert (len(worm.labels), worm.matrix.nnz) == (279, 2_194)
    assert {"AVAL", "IL2DL"} < set(worm.labels)


def test_a_subgraph_in_parquet(data_dir):
    fly = read_network(data_dir / "pgcn_edges.parquet")
    assert (len(fly.labels), fly.matrix.nnz) == (5_749, 49_439)
    assert fly.labels[0] == "720575940602553568"


def test_larva(data_dir):
    larva = read_network(data_dir / "G_edgelist.txt")
    assert (len(larva.labels), larva.matrix.nnz) == (3_554, 119_010)
    assert np.count_nonzero(larva.matrix.diagonal()) == 577


def test_flywire(data_dir):
    path = data_dir / "right_synaptic_matrix.npz"
    fly = read_network(
        path,
        labels=data_dir / "right_root_id_to_index.csv",
        neurons=data_dir / "neurons.csv.gz",
        unknown="keep",
    )
    assert (len(fly.labels), fly.matrix.nnz) == (66_658, 1_231_192)
    assert fly.labels[0] == "720575940621337460"
    assert np.count_nonzero(fly.matrix.diagonal()) == 146
    assert fly.unknown_signs[""] == 6_996
    assert (abs(fly.matrix) != sparse.load_npz(path).T).nnz == 0
    count, component = connected_components(fly.matrix, connection="strong")
    assert (count, np.bincount(component).max()) == (7_001, 59_630)
    excites, inhibits = (fly.matrix > 0).sum(axis=0) > 0, (fly.matrix < 0).sum(axis=0) > 0
    assert inhibits.any() and not (excites & inhibits).any()
