# An overlay on train.yaml: the paper's recipe. Its 6,000 epochs are read as one batch for each of ten scans.
steps: 60000
batch_size: 2
patch_shapes: [[64, 64, 64]]
learning_rate: 2.0e-4
constant_rate: true
drop_after: 50000
dropout: 0.2
settle: null
standardise: true
focus: 0.0
deep: 0.0
mirrored: 0.0
warped: 0.0
loose: 0.0
old: 0.0
rescanned: 0.0
optimizer:
  _target_: torch.optim.Adam
  params: $@network.parameters()
  lr: "@learning_rate"
  betas: [0.97, 0.999]
  weight_decay: 6.0e-4
