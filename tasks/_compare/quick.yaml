# `compare --quick`: a taste of full.yaml, which needs no data.
version: 1
model: { hidden_size: 32, schedule: trapezoid, input_scale: 2.5 }
data: { batch_size: 32, eval_size: 256 }

tables:
  Unconstrained:
    orthogonal: { init: orthogonal }
    chain: { init: chain, input_scale: 0.9 }
    DAGGER: { init: dagger }
    DAGGER path: { init: dagger-path, align_input: true }
    nnRNN: { cell: nnrnn }
  Sparse, Dale's law:
    random: { init: random, density: 0.3 }
    orthogonal: { init: orthogonal, density: 0.3 }
    DAGGER path: { init: dagger-path, align_input: true, density: 0.3 }
    ring: { init: ring, density: 0.3, recurrent_rate: 0.1 }

columns:
  copy 15 (modReLU):
    task: copy
    data: { delay: 15, symbols: 5 }
    model: { activation: modrelu }
    steps: 200
    rates: [0.003, 0.01]
