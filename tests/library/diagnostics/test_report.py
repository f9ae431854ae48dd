from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import torch
from scipy import sparse
from torch import nn

from torch_dagger import DaggerRNN, RateRNN, SparseRateRNN, diagnostics

# a → b → c carries 6, and d → e carries 50.
TWO_PATHS = sparse.coo_array(([2.0, 3.0, 50.0], ([1, 2, 4], [0, 1, 3])), shape=(5, 5))


def test_the_report_of_a_relay():
    found = diagnostics.report([[0, 0], [5, 0]], dynamics="discrete")
    assert (found.units, found.edges, found.margin, found.backward_fraction) == (2, 1, 1, 0)
    assert (found.peak.gain, found.initial_growth, found.transient_rank) == pytest.approx((5, 5, 1))
    for phrase in ("spectral radius", "at step 1", "enters most at units 0,", "at units 1."):
        assert phrase in str(found)


def test_the_report_of_an_unstable_matrix_has_no_peak():
    found = diagnostics.report(2 * np.eye(2), dynamics="leaky")
    assert (found.peak, found.margin, found.initial_growth) == (None, -1, 1)
    assert "NOT stable" in str(found)


def test_the_report_of_a_large_matrix_says_what_it_left_out():
    found = diagnostics.report(
        sparse.coo_array(([7.0], ([3], [5])), shape=(6000, 6000)), dynamics="discrete"
    )
    assert (found.peak.gain, found.initial_growth) == pytest.approx((7, 7))
    assert found.effective_rank is None and "left out" in str(found)


def test_a_report_follows_a_pathway_and_names_its_units():
    whole = diagnostics.report(TWO_PATHS, dynamics="discrete", labels=np.array(list("abcde")))
    assert whole.peak.gain == pytest.approx(50) and "on the edges d -> e (1)." in str(whole)
    found = diagnostics.report(
        TWO_PATHS, dynamics="discrete", inputs=[0], outputs=[2], labels=list("abcde")
    )
    assert (found.peak.gain, found.transient_rank) == pytest.approx((6, 1))
    assert (found.pathway, found.kreiss_bound) == ((1, 1), None)
    np.testing.assert_allclose(found.shares.units, [1, 1, 0, 0, 0])
    for phrase in ("enters most at units a,", "peaks most at units c.", "units a (1), b (1),"):
        assert phrase in str(found)


def test_a_report_names_a_tie_and_does_not_warn_of_it():
    twins = scipy.linalg.block_diag(*[[[0, 0], [5, 0]]] * 2)
    assert "two input directions tie" in str(diagnostics.report(twins, dynamics="discrete"))


@pytest.mark.parametrize(("labels", "message"), [("abcde", "got a str"), (["a"], "the 5 units")])
def test_labels_must_name_every_unit(labels, message):
    with pytest.raises((TypeError, ValueError), match=message):
        diagnostics.report(TWO_PATHS, labels=labels)


def test_a_gated_cell_is_told_from_its_blocks():
    gru = nn.GRU(1, 2, bias=False)
    gru.weight_hh_l0.data = torch.tensor([[0, 0], [0, 0]] * 2 + [[0, 0], [10.0, 0]])
    # With its gates half open, a step is h ← h / 2 + W h / 4.
    powers = [np.linalg.matrix_power([[0.5, 0], [2.5, 0.5]], k) for k in range(5)]
    for module in (gru, DaggerRNN(gru, initialize=False)):
        found = diagnostics.report(module)
        assert found.peak.gain == pytest.approx(np.linalg.norm(powers, 2, axis=(1, 2)).max())
        assert (found.spectral_bound, found.block_gain) == pytest.approx((0.5, 10))
        assert str(found).startswith("GRU, by its Jacobian") and "block gain" in str(found)
    assert "one block" in str(diagnostics.report(gru.weight_hh_l0[4:], dynamics="discrete"))
    assert "block" not in str(diagnostics.report(nn.RNN(1, 2, bias=False)))


@pytest.mark.parametrize(("weight", "phrase"), [(0.3, "stable with"), (0.6, "no guarantee with")])
def test_a_report_says_whether_the_network_contracts(weight, phrase):
    # Its eigenvalues are (1 ± i) · weight, and those of its magnitudes are 0 and 2 · weight.
    found = diagnostics.report(weight * np.array([[1, -1], [1, 1]]), dynamics="discrete")
    assert found.margin > 0 and found.contraction_margin == pytest.approx(1 - 2 * weight)
    assert phrase in str(found)


def test_rectifiers_that_rest_at_zero_are_pointed_out():
    found = diagnostics.report(nn.RNN(1, 4, nonlinearity="relu", bias=False))
    assert found.spectral_bound == 0 and "4 of the variables take nothing" in str(found)


def test_a_rate_networks_report_leads_to_that_of_its_synapses():
    relay = np.array([[0, 0], [0.5, 0]])
    dense = RateRNN.from_matrix(relay, 1)
    for rnn in (SparseRateRNN(relay, 1), dense, DaggerRNN(dense, initialize=False)):
        found = diagnostics.report(rnn)
        assert found.margin == pytest.approx(0.1)  # dt / tau
        advice = found.notes[-1].partition(" use ")[2]
        assert eval(advice, {"report": diagnostics.report, "rnn": rnn}).margin == pytest.approx(1)
    assert "Euler" not in str(diagnostics.report(nn.RNN(1, 2, bias=False)))


def test_a_long_figure_stands_apart_from_its_name():
    found = replace(diagnostics.report([[-1.0]]), contraction_margin=-2.238e-9)
    assert "contraction margin -2.238e-09" in str(found)


def test_a_module_is_not_taken_for_a_matrix():
    with pytest.raises(TypeError, match=r"got a module \(RNN\)"):
        diagnostics.peak_gain(nn.RNN(1, 2))
