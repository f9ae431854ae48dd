# Short tasks at 64 units, for `torch-dagger-tasks compare --config`. See docs/guides/comparing.md.
# Input scales, radii and beta are fixed at values chosen on other seeds and validation data.
version: 1
model: { hidden_size: 64, schedule: trapezoid, input_scale: 2.5 }
data: { batch_size: 32 }

tables:
  Unconstrained:
    default: {}
    identity: { init: identity }
    orthogonal: { init: orthogonal }
    chain: { init: chain }
    feedback chain: { init: feedback-chain }
    DAGGER: { init: dagger }
    DAGGER path: { init: dagger-path, align_input: true }
    nnRNN: { cell: nnrnn }
    nnRNN from DAGGER: { cell: nnrnn, init: dagger }
    held orthogonal: { cell: orthogonal }
    LSTM: { cell: lstm, input_scale: 0.9 } # torch's input weights
  Sparse, Dale's law:
    random: { init: random, density: 0.2 }
    orthogonal: { init: orthogonal, density: 0.2 }
    DAGGER: { init: dagger, density: 0.2 }
    DAGGER path: { init: dagger-path, align_input: true, density: 0.2 }

columns:
  copy 30 (ELU):
    task: copy
    data: { delay: 30, symbols: 5 }
    model: { activation: elu }
    steps: 500
    rates: &lower # with a fifth of the weights, sparse networks take larger steps
      Unconstrained: [0.0005, 0.0015, 0.005, 0.015]
      Sparse, Dale's law: [0.0015, 0.005, 0.015, 0.045]
    rows:
      orthogonal: { init_options: { radius: 1.3 } }
      random: { init_options: { radius: 1.2 } }
      DAGGER: { init_options: { beta: 5 }, input_scale: 0.9 }
      DAGGER path: &louder { input_scale: 6 }

  permuted MNIST (modReLU): &mnist
    task: mnist
    data: { path: mnist_5k.csv.gz, pixels_per_step: 16, permuted: true }
    model: { activation: modrelu }
    steps: 500
    rates: *lower
    rows:
      chain: &published { input_scale: 0.9 }
      feedback chain: *published
      DAGGER: { align_input: true }
      nnRNN: &penalties { modulus_penalty: 0.1, triangle_decay: 0.0001 } # as published for MNIST
      nnRNN from DAGGER: { <<: *penalties, align_input: true }

  adding 40 (ReLU):
    task: adding
    data: { length: 40 }
    model: { activation: relu }
    steps: 600
    rates: &higher [0.001, 0.003, 0.01, 0.03]
    rows:
      DAGGER path: *louder

  characters (ReLU):
    task: characters
    data: { path: tinyshakespeare.txt, length: 32 }
    model: { activation: relu }
    steps: 500
    rates: *higher
    rows:
      DAGGER path: *louder

  copy 90 (modReLU):
    task: copy
    data: { delay: 90, symbols: 5 }
    model: { activation: modrelu, input_scale: 0.9 }
    steps: 300
    rates: *lower
    rows:
      DAGGER: { init_options: { beta: 5 } }
      DAGGER path: { input_scale: 2.5 }
      nnRNN: { rotation_rate: 0.002 }

  decision (rate, ReLU): &decision
    task: decision
    data: { delay: 80 }
    model: { cell: rate, activation: relu, input_scale: 0.9 }
    steps: 200
    rates:
      Unconstrained: [0.001, 0.003, 0.01]
      Sparse, Dale's law: [0.003, 0.01, 0.03]
    rows:
      orthogonal: { init_options: { radius: 1.2 } }
      random: { init_options: { radius: 1.2 } }
      DAGGER path: { input_scale: 2.5 }
      nnRNN: null
      nnRNN from DAGGER: null
      held orthogonal: null

  decision (rate, tanh):
    <<: *decision
    model: { cell: rate, activation: tanh, input_scale: 0.9 }

  sequential MNIST (modReLU):
    <<: *mnist
    data: { path: mnist_5k.csv.gz, pixels_per_step: 16 }
