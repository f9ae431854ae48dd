# The ring under Dale's law on all of permuted MNIST, a pixel at a time. Add --data.path FOLDER.
model:
  hidden_size: 128
  init: ring
  density: 0.2
  activation: modrelu
  learning_rate: 0.003
  recurrent_rate: 0.01
  schedule: trapezoid
data:
  class_path: MNISTTask
  init_args: { path: mnist, permuted: true, batch_size: 32 }
trainer:
  max_steps: 8595 # five epochs
