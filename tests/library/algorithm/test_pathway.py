"""``dagger`` with ``inputs`` and ``outputs``."""

import networkx as nx
import numpy as np
import pytest
from scipy import linalg, sparse

from torch_dagger import dagger
from torch_dagger._algorithm.relay import disjoint_paths
from torch_dagger._matrix import to_edges

N = 60
ENDS = {"inputs": np.arange(40, 48), "outputs": np.arange(5, 13)}


def network(seed, inhibitory=0.0, density=0.15):
    rng = np.random.default_rng(seed)
    matrix = rng.lognormal(size=(N, N)) * (rng.random((N, N)) < density) * (1 - np.eye(N))
    return matrix * np.where(rng.random(N) < inhibitory, -1, 1)


def line(order):
    """Each unit is joined to the next in ``order``, both ways."""
    matrix = np.zeros((len(order),) * 2)
    matrix[order[1:], order[:-1]] = np.arange(1, len(order))
    return matrix + matrix.T


def singular_values(matrix, dynamics="leaky"):
    """Of the block from the inputs to the outputs, at its peak, by brute force."""
    step = matrix if dynamics == "discrete" else linalg.expm(0.2 * (matrix - np.eye(N)))
    response, found = np.eye(N)[:, ENDS["inputs"]], []
    for _ in range(200):
        response = step @ response
        found.append(linalg.svdvals(response[ENDS["outputs"]]))
    return max(found, key=lambda values: values[0])


def test_the_order_follows_the_chance_that_a_walk_ends_at_an_output():
    matrix = network(0, inhibitory=0.3)
    walk = abs(matrix) + abs(matrix).T
    walk /= walk.sum(axis=1, keepdims=True)
    for units in ENDS.values():
        walk[units] = np.eye(N)[units]
    chance = np.linalg.matrix_power(walk, 2**12)[:, ENDS["outputs"]].sum(axis=1)
    order = dagger(matrix, dynamics="leaky", **ENDS).order
    assert np.diff(chance[order]).min() > -1e-8


@pytest.mark.parametrize("given", [["inputs"], ["outputs"], ["inputs", "outputs"]])
@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
def test_a_line_is_ordered_from_either_end(given, size):
    order = np.random.default_rng(0).permutation(30)
    ends = {"inputs": order[:1], "outputs": order[-1:]}
    result = dagger(size * line(order), dynamics="leaky", **{name: ends[name] for name in given})
    assert np.array_equal(result.order, order)


@pytest.mark.parametrize("score", ["forwardness", "relay"])
@pytest.mark.parametrize(
    ("inputs", "outputs"),
    [([0], [4]), ([0, 4], [4]), ([2], [2]), ([0], range(1, 5)), (range(9), range(9))],
)
def test_the_promise_holds_with_shared_ends_and_loose_parts(inputs, outputs, score):
    matrix = linalg.block_diag(line(np.arange(5)), -line(np.arange(3)), [[0.5]])
    result = dagger(matrix, dynamics="leaky", inputs=inputs, outputs=outputs, score=score)
    assert sorted(result.order) == list(range(9))
    assert np.array_equal(np.sign(result.matrix), np.sign(matrix))
    assert result.matrix[8, 8] == 0.5
    assert linalg.eigvals(result.matrix).real.max() == pytest.approx(0.97)


@pytest.mark.parametrize("seed", range(3))
def test_both_ends_raise_the_pathways_gain_and_relay_its_weaker_directions(seed):
    blind, pinned, relay = (
        singular_values(dagger(network(seed), 5, dynamics="leaky", **options).matrix)
        for options in ({}, ENDS, ENDS | {"score": "relay"})
    )
    assert pinned[0] > 5 * blind[0]
    assert relay[3] > 2 * pinned[3]


@pytest.mark.parametrize("seed", range(3))
def test_relay_paths_are_disjoint_and_leave_room_for_no_other(seed):
    matrix = network(seed, density=0.08)
    edges, order = to_edges(matrix), np.random.default_rng(seed).permutation(N)
    inputs, outputs, place = order[:15], order[-15:], np.argsort(order)
    pairs = np.column_stack([edges.senders, edges.receivers])
    chosen = nx.DiGraph(pairs[disjoint_paths(edges, order, inputs, outputs)].tolist())
    assert chosen.size() > 5
    for unit in chosen:
        assert chosen.in_degree(unit) == (unit not in inputs)
        assert chosen.out_degree(unit) == (unit not in outputs)
    forward = nx.DiGraph(pairs[place[pairs[:, 0]] < place[pairs[:, 1]]].tolist())
    assert set(chosen.edges) <= set(forward.edges)
    forward.remove_nodes_from(chosen)
    for unit in set(inputs) & set(forward):
        assert not nx.descendants(forward, unit) & set(outputs)


def test_gain_is_the_pathways():
    result = dagger(network(0), gain=30, dynamics="leaky", **ENDS)
    assert singular_values(result.matrix)[0] == pytest.approx(30, rel=0.05)


@pytest.mark.parametrize("dynamics", ["leaky", "discrete"])
def test_refining_climbs_the_pathways_gain(dynamics):
    before, after = (
        singular_values(dagger(network(0, 0.5), 0, dynamics=dynamics, **options).matrix, dynamics)
        for options in (ENDS, ENDS | {"refine": "peak", "steps": 15})
    )
    assert after[0] > 2 * before[0]


def test_refining_reaches_outputs_beyond_its_horizon():
    matrix = np.diag(np.arange(1.0, 20), -1) + np.diag(np.full(19, 0.5), 1)
    options = {"dynamics": "discrete", "inputs": [0], "outputs": [19], "refine": "peak", "steps": 3}
    assert np.array_equal(dagger(matrix, **options).matrix > 0, matrix > 0)


def test_unreached_outputs_are_named():
    matrix = sparse.block_diag([line(np.arange(3))] * 2)
    with pytest.warns(UserWarning, match="2 of the 3 outputs: units 5, 3"):
        dagger(matrix, dynamics="leaky", inputs=[0], outputs=[5, 2, 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": [3], "outputs": [0]}, "transpose"),
        ({"inputs": [4]}, "inputs"),
        ({"outputs": [3], "ordering": "spectral"}, "ordering"),
        ({"inputs": [0], "refine": "swap"}, "refine='peak'"),
        ({"inputs": [0], "score": "relay"}, "give both"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        dagger(np.eye(4, k=-1), dynamics="leaky", **options)
