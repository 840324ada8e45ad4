# An overlay on train.yaml: the paper's optimiser, on one fixed batch. A step is five iterations.
steps: 80
batch_size: 64
save_every: 1
optimizer:
  _target_: torch.optim.LBFGS
  params: $@network.parameters()
  max_iter: 5
  max_eval: 25
  history_size: 20
  line_search_fn: strong_wolfe
trainer::_target_: scripts.training.FullBatchTrainer
