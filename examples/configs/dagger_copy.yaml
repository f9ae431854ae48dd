# A sparse Dale's-law network, started as a DAGGER path, on the copy task.
model:
  init: dagger-path
  align_input: true
  input_scale: 2.5
  activation: modrelu
  density: 0.2
  learning_rate: 0.005
  schedule: trapezoid
data:
  class_path: CopyTask
  init_args: { delay: 30, symbols: 5 }
trainer:
  max_steps: 500
  val_check_interval: 100
  callbacks:
    - class_path: torch_dagger_tasks.callbacks.SpectrumMonitor
    - class_path: ModelCheckpoint
      init_args: { every_n_train_steps: 100, save_last: true }
