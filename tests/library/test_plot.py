import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

from torch_dagger import dagger, plot
from torch_dagger.substrates import random_substrate


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_three_heat_maps_show_the_three_stages():
    matrix = random_substrate(12, 0.4, seed=0)
    result = dagger(matrix, 3)
    given = Figure().subplots(1, 3)
    axes = plot.reweighting(matrix, result, axes=given)
    assert list(axes) == list(given) and not plt.get_fignums()
    in_order = np.ix_(result.order, result.order)
    for ax, shown in zip(axes, [matrix, matrix[in_order], result.matrix[in_order]], strict=True):
        np.testing.assert_array_equal(ax.images[0].get_array(), shown + np.eye(12))


def test_curves_share_their_axes():
    ax = plot.transient([[0.5]], [0, 1, 2], dynamics="discrete", label="decay")
    assert plot.transient([[-1.0]], ax=ax) is ax
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [1, 0.5, 0.25])
    np.testing.assert_allclose(ax.lines[1].get_ydata(), np.exp(-ax.lines[1].get_xdata()))
    assert ax.lines[0].get_label() == "decay"


@pytest.mark.parametrize(("dynamics", "edge"), [("continuous", 0), ("leaky", 1), ("discrete", 1)])
def test_a_pseudospectrum_shows_the_eigenvalues_and_the_edge_of_stability(dynamics, edge):
    ax = plot.pseudospectrum([[-0.5, 0.2], [-0.2, -0.5]], dynamics=dynamics)
    dots, boundary = ax.lines
    np.testing.assert_allclose(sorted(dots.get_ydata()), [-0.2, 0.2])
    assert max(boundary.get_xdata()) == pytest.approx(edge)
    assert ax.get_xlim()[0] < -0.5 and edge < ax.get_xlim()[1]


def test_bad_input_opens_no_figure():
    with pytest.raises(ValueError, match="each unit"):
        plot.weights(np.eye(3), order=[0, 1])
    assert not plt.get_fignums()


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ModuleNotFoundError, match="'tasks' extra"):
        plot.weights(np.eye(3))


def test_memory_curves_share_their_axes():
    axes = plot.memory([[0.5]], dynamics="discrete", steps=2, label="decay")
    assert plot.memory([[-1.0]], axes=axes) == axes
    for ax in axes:
        np.testing.assert_allclose(ax.lines[0].get_ydata(), 0.75 * 0.25 ** np.arange(3))
        assert len(ax.lines) == 2


# a → b → d carries 6, a → c ⊣ d takes 2 of it away, and e is on no path.
CIRCUIT = np.zeros((5, 5))
CIRCUIT[[1, 2, 3, 3, 4], [0, 0, 1, 2, 3]] = 2, 1, 3, -2, 9
PATHWAY = {"dynamics": "discrete", "inputs": [0], "outputs": [3]}
NAMES = ["a", r"$\b_$", "c", "d", "e"]


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def test_each_arc_shows_an_edges_share_and_sign():
    ax = plot.gain_shares(CIRCUIT, labels=NAMES, **PATHWAY)
    names = ticks(ax.xaxis)
    assert (names[0], names[-1], len(names)) == ("a", "d", 4)
    arcs = {
        tuple(names[round(x)] for x in line.get_xdata()[[0, -1]]): (
            pytest.approx(line.get_linewidth()),
            line.get_color(),
            line.get_linestyle(),
        )
        for line in ax.lines
    }
    assert arcs == {
        ("a", NAMES[1]): (4, "tab:red", "-"),
        (NAMES[1], "d"): (4, "tab:red", "-"),
        ("a", "c"): (4 / 3, "tab:blue", "-"),
        ("c", "d"): (4 / 3, "tab:blue", "--"),
    }
    ax.figure.canvas.draw()  # which fails if a name is taken for a formula
    assert "2 of 5 edges, with 75%" in plot.gain_shares(CIRCUIT, edges=2, **PATHWAY).get_title()


def test_the_diagram_of_a_large_network_stays_readable():
    ax = plot.gain_shares(1.01 * np.eye(200, k=-1), dynamics="discrete", inputs=[0], outputs=[199])
    assert 80 < len(ticks(ax.xaxis)) <= 90


def test_a_network_that_only_decays_has_no_diagram():
    with pytest.raises(ValueError, match="no edge carries any gain"):
        plot.gain_shares(0.01 * CIRCUIT, dynamics="leaky")
    assert not plt.get_fignums()


def test_the_curve_of_a_pathway_names_its_ends():
    ax = plot.transient(CIRCUIT, range(4), labels=NAMES, **PATHWAY)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [0, 0, 4, 0])
    assert [(text.get_text(), text.xy) for text in ax.texts] == [("from a\nto d", (2, 4))]


def test_a_heat_map_names_its_units_in_order_and_the_strongest_of_many():
    ax = plot.weights(CIRCUIT, order=[4, 3, 2, 1, 0], labels=NAMES)
    assert ticks(ax.xaxis) == ticks(ax.yaxis) == NAMES[::-1]
    ax.figure.canvas.draw()
    large = np.eye(300, k=-1)
    large[41, 157] = 5
    ax = plot.weights(large, labels=[f"n{unit}" for unit in range(300)])
    assert "n157" in ticks(ax.xaxis) and "n41" in ticks(ax.yaxis) and len(ticks(ax.xaxis)) <= 30


def test_the_diagram_of_a_dense_network_has_few_arcs_and_a_key():
    ax = plot.gain_shares(np.kron([[0, 0], [1, 0]], np.ones((20, 20))), dynamics="discrete")
    assert len(ax.lines) == 100  # of 400 with equal shares
    key = {line.get_label(): line.get_color() for line in ax.get_legend().get_lines()}
    assert (key["raises the gain"], key["holds it down"]) == ("tab:red", "tab:blue")


@pytest.mark.parametrize(
    ("weight", "dynamics", "unit"),
    [
        (0.5, "discrete", "steps"),
        (0.5, "leaky", "time constants"),
        (-1, "continuous", "time constants"),
        (-50, "continuous", "1 / unit of the weights"),
    ],
)
def test_the_time_axis_has_a_unit(weight, dynamics, unit):
    assert plot.transient([[weight]], [0, 1], dynamics=dynamics).get_xlabel() == f"time ({unit})"
