# nnRNN on the copy task, at the settings of Kerg et al. (2019). The memoryless loss is 0.0945.
model:
  cell: nnrnn
  hidden_size: 128
  activation: modrelu
  optimizer: rmsprop
  learning_rate: 0.0005
  rotation_rate: 0.002 # 1e-6 for the orthogonal factor
  modulus_penalty: 0.0001
  triangle_decay: 0.000001
data:
  class_path: CopyTask
  init_args: { delay: 200, symbols: 10, batch_size: 10 }
trainer:
  max_steps: 1500
  val_check_interval: 250
  gradient_clip_val: null
