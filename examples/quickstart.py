"""Initialise an RNN with DAGGER, and see how much more it amplifies while staying stable."""

import torch

import torch_dagger
from torch_dagger.diagnostics import peak_gain, spectral_radius


def show(label, weight):
    gain = peak_gain(weight, dynamics="discrete").gain
    print(f"{label:<24} spectral radius {spectral_radius(weight):.2f}   peak gain {gain:6.1f}")


torch.manual_seed(0)
rnn = torch.nn.RNNCell(16, 128)
show("torch's default", rnn.weight_hh)

torch_dagger.init.dagger_(rnn.weight_hh, beta=2)
show("beta=2", rnn.weight_hh)

rnn.reset_parameters()  # DAGGER rearranges the values it finds, so start from fresh ones
torch_dagger.init.dagger_(rnn.weight_hh, beta=4, score="chain")
show("beta=4, score='chain'", rnn.weight_hh)
