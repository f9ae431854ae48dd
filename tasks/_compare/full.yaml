# The comparison in docs/results/inits.md, run with --seeds 5. docs/guides/comparing.md has the layout.
# Each pair under `rates` is [learning_rate, recurrent_rate], and every row tries the same four.
# Under ReLU every row has twelve trials: six radii, then three more input scales and learning rates.
# Under modReLU, whose critical radius is 1, only DAGGER has those.
version: 1
model: { hidden_size: 128, schedule: trapezoid }
data: { batch_size: 16 }

tables:
  Dale's law:
    ring: { init: ring, density: 0.2 }
    ring of pairs: { init: ring, init_options: { cover: pairs }, density: 0.2 }
    path: { init: dagger-path, align_input: true, density: 0.2 }
    DAGGER: { init: dagger, density: 0.2 }
    ColEI: { init: colei, density: 0.2 }
    Song: { init: song, density: 0.2 }
  Unconstrained:
    ring: { init: ring }
    ring of pairs: { init: ring, init_options: { cover: pairs } }
    DAGGER: { init: dagger }
    orthogonal: { init: orthogonal }
    chain: { init: chain }
    nnRNN: { cell: nnrnn }
  Worm:
    ring: { init: ring }
    path: { init: dagger-path, align_input: true }
    DAGGER: { init: dagger }
    synapse counts: { init: pattern }
    ColEI: { init: colei }
    Song: { init: song }
  One call:
    ring with length: { init: ring, length: 32, density: 0.2 }
  Tuned:
    ring of pairs: { init: ring, init_options: { cover: pairs }, density: 0.2 }
    ColEI: { init: colei, density: 0.2 }
    Song: { init: song, density: 0.2 }
    identity, unconstrained: { init: identity }

columns:
  copy 200: &copy
    task: copy
    tables: &random [Dale's law, Unconstrained]
    data: { delay: 200 }
    model: { activation: modrelu, input_scale: 2.5 }
    steps: 400
    criterion: 0.995
    checks: 20
    validation_batches: 1
    rates: &slow [[0.02, 0.0005], [0.02, 0.005], [0.01, 0.1], [0.003, 1]]
    rows: &modrelu
      # At their published radius of 1.5, which is meant for rectifiers, these overflow at once.
      ColEI: &critical { init_options: { radius: 1.0 } }
      Song: *critical
      DAGGER:
        tune:
          init_options:
            - { beta: 2 }
            - { beta: 2, radius: 1.0 }
            - { beta: 5 }
            - { beta: 1, radius: 1.0 }
            - { beta: 0, radius: 1.0 }
            - { beta: 0, radius: 1.03 }
          align_input: [true, false]
          input_scale: [2.5, 0.9, 6]
      ring of pairs: null # for rectifiers

  copy 1,000:
    <<: *copy
    data: { delay: 1000, batch_size: 8 }
    model: { activation: modrelu, input_scale: 6 }
    checks: 10
    rates: [[0.01, 0.001], [0.01, 0.01], [0.005, 0.1], [0.003, 1]]

  permuted MNIST:
    task: mnist
    tables: *random
    optional: true
    data: { path: mnist, permuted: true }
    model: { activation: modrelu }
    steps: 400
    criterion: 0.8
    checks: 5
    rates: [[0.005, 0.002], [0.005, 0.02], [0.002, 0.2], [0.002, 1]]
    rows:
      <<: *modrelu
      path: { input_scale: 2.5 }
      nnRNN: { modulus_penalty: 0.1, triangle_decay: 0.0001 } # as published for this task

  adding 100:
    task: adding
    tables: *random
    data: { length: 100, batch_size: 32 }
    model: { activation: relu }
    steps: 800
    criterion: 0.01
    validation_batches: 2
    rates: &fast [[0.01, 0.01], [0.005, 0.2], [0.003, 1], [0.006, 1]]
    tune: &tuned
      radius: [1.41, 1.0, 1.2, 1.6, 1.8, 2.2] # A rectifier passes half of a random matrix's power.
      input_scale: [0.9, 0.3, 2.5, 6]
    rechecks: 6
    rows: &relu
      # Positive links pass a rectifier whole, so these are critical near 1. null leaves the init's.
      ring: &linked { tune: { radius: [null, 0.9, 0.97, 1.03, 1.1, 1.2] } }
      ring of pairs: *linked
      path:
        tune: { radius: [null, 0.9, 1.0, 1.03, 1.1, 1.2], input_scale: [6, 0.3, 0.9, 2.5] }
      chain:
        tune:
          radius: null
          init_options:
            [{ forward: 1.02 }, { forward: 0.9 }, { forward: 0.97 }, { forward: 1.0 },
             { forward: 1.05 }, { forward: 1.1 }]
      DAGGER:
        tune:
          radius: null
          init_options:
            - { beta: 2 }
            - { beta: 2, radius: 1.41 }
            - { beta: 1, radius: 1.41 }
            - { beta: 0, radius: 1.41 }
            - { beta: 1, radius: 2.0 }
            - { beta: 0, radius: 2.0 }
      ColEI: &published { tune: { radius: [1.5, 1.0, 1.25, 1.8, 2.2, 2.7] } }
      Song: *published
      nnRNN: { tune: { radius: [1.0, 1.2, 1.41, 1.6, 1.8, 2.2] } }

  decision: &decision
    task: decision
    tables: *random
    data: { delay: 80, batch_size: 32 }
    model: { cell: rate, activation: relu }
    steps: 200
    criterion: 0.95
    rates: [[0.03, 0.003], [0.01, 0.1], [0.003, 1], [0.01, 1]]
    tune: *tuned
    rechecks: 6
    rows:
      <<: *relu
      nnRNN: null # it has no rate form

  match to sample: &match
    task: neurogym
    tables: *random
    optional: true
    data: { name: DelayMatchSample-v0, options: { dt: 100, timing: { delay: 10000 } } }
    model: { activation: modrelu }
    steps: 800
    criterion: 0.98
    checks: 20
    validation_batches: 2
    rates: [[0.02, 0.005], [0.02, 0.05], [0.005, 0.2], [0.003, 1]]
    rows: *modrelu

  match to sample with ReLU:
    <<: *match
    model: { activation: relu }
    rates: *fast
    tune: *tuned
    rechecks: 6
    rows: *relu

  delay comparison:
    task: neurogym
    tables: *random
    optional: true
    data:
      name: DelayComparison-v0
      options: { dt: 100, timing: { delay: [uniform, [5000, 10000]], decision: 500 } }
    model: { activation: relu }
    steps: 600
    criterion: 0.9
    validation_batches: 2
    rates: *fast
    tune: *tuned
    rechecks: 6
    rows: *relu

  copy 100 on the worm:
    <<: *copy
    tables: [Worm]
    optional: true
    data: { delay: 100 }
    model:
      <<: &worm
        pattern: { path: aconnectome_white_1986_whole.csv, where: { type: chemical } }
        hidden_size: 303
      activation: modrelu
      input_scale: 2.5
    steps: 300
    checks: 15
    rows:
      <<: *modrelu
      synapse counts: *critical

  decision on the worm:
    <<: *decision
    tables: [Worm]
    optional: true
    data: { delay: 80 }
    model: { <<: *worm, cell: rate, activation: relu }

  Yang's twenty tasks:
    task: yang
    tables: [One call, Tuned]
    optional: true
    data: { batch_size: 64 }
    model: { cell: rate, activation: relu }
    steps: 1200
    criterion: 0.85
    checks: 6
    validation_batches: 16
    rates:
      One call: [0.001] # its default
      Tuned: [[0.03, 0.05], [0.06, 0.025], [0.01, 0.1], [0.01, 1]]
    tune: { input_scale: [6, 0.9, 2.5, 15] }
    rechecks: 6
    rows:
      <<: *relu
      ring with length: { tune: { input_scale: null } }
      identity, unconstrained: { tune: { radius: [0.5, 0.25, 0.75, 0.9, 1.0, 1.1] } }
