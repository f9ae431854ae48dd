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
