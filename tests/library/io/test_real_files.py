"""Every public connectome and matrix, against what pandas and SciPy find in it."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from torch_dagger.io import read_network

pytestmark = pytest.mark.realdata

COOK = "SI 5 Connectome adjacency matrices, corrected July 2020.xlsx"
YIM = "41467_2024_45943_MOESM6_ESM.xlsx"
WITVLIET = "witvliet_2020_8 adult.xlsx"
PEPTIDES = "01022024_neuropeptide_connectome_short_range_model.csv"
CHEMICAL = {"where": {"type": "chemical"}}
DURBIN = {"sender": "1", "receiver": "2", "weight": "5"}
SENT = DURBIN | {"where": {"3": ["Send", "Send_joint"]}}
# Units, edges and total weight; and what one unit sends in all, which pins the direction.
# Of a large workbook there is one sheet of each layout.
RECORDED = [
    ("aconnectome_white_1986_whole.csv", CHEMICAL, 303, 2_386, 7_943, "AVAL", 143),
    ("herm_full_edgelist.csv", {}, 448, 6_625, 39_702, "AVAL", 498),
    (WITVLIET, CHEMICAL, 219, 2_186, 7_970, "ADAL", 54),
    ("synapse_count_matrices.xlsx", {"key": "Dataset8"}, 224, 2_186, 7_970, "ADAL", 54),
    (COOK, {"key": "male chemical"}, 575, 5_306, 45_959, "AVAL", 350),
    (YIM, {"key": "Dauer"}, 222, 2_198, 892_457_994, "ADAL", 5_589_600),
    ("durbin.txt", SENT, 194, 1_964, 8_056, "ADAL", 64),
    (PEPTIDES, {}, 302, 31_417, 83_634, "AVAL", 398),
    ("ConnOrdered_040903.mat", {"key": "A_init_t_ordered"}, 279, 2_194, 6_394, "AVAL", 143),
    ("G_edgelist.txt", {}, 3_554, 119_010, 376_091, "29", 217),
    ("pgcn_edges.parquet", {}, 5_749, 49_439, 570_118, "720575940602553568", 62),
    ("right_synaptic_matrix.npz", {}, 66_658, 1_231_192, 15_196_728, "0", 84),
    ("olm1000.mtx", {}, 1_000, 3_996, -48_513.387, "0", -25_427.018),
    ("west0067.mtx", {}, 67, 294, 34.308749, "0", 0.0954856),
    (
        "stroud_soc.mat",
        {"key": "W_rec", "rows": "receivers"},
        200,
        9_925,
        -4_267.267,
        "0",
        21.08185,
    ),
    ("schimel_soc.txt", {"rows": "receivers"}, 200, 13_843, -2_000.192, "0", 13.001883),
]


@pytest.mark.parametrize(
    ("name", "options", "units", "edges", "total", "unit", "sent"),
    RECORDED,
    ids=[name for name, *_ in RECORDED],
)
def test_a_public_file_gives_its_network(data_dir, name, options, units, edges, total, unit, sent):
    network = read_network(data_dir / name, **options)
    assert (len(network.labels), network.matrix.nnz) == (units, edges)
    assert network.matrix.sum() == pytest.approx(total)
    assert network.matrix.sum(axis=0)[network.labels.index(unit)] == pytest.approx(sent)


def test_the_advice_on_durbins_table_keeps_all_that_is_sent(data_dir):
    notes = read_network(data_dir / "durbin.txt", **DURBIN).notes
    assert 'where={"3": ["Send", "Send_joint"]}' in " ".join(notes)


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
