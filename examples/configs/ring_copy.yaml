# A sparse Dale's-law network, started as a ring, recalls ten symbols after 200 steps.
model:
  hidden_size: 128
  init: ring
  density: 0.2
  activation: modrelu
  input_scale: 2.5
  learning_rate: 0.02
  recurrent_rate: 0.005
  schedule: trapezoid
data:
  class_path: CopyTask
  init_args: { delay: 200, batch_size: 16 }
trainer:
  max_steps: 200
  val_check_interval: 50
  callbacks:
    - class_path: ModelCheckpoint
      init_args: { every_n_train_steps: 100, save_last: true }
