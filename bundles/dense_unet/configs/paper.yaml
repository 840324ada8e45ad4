# The paper's recipe, for training and then inference: L-BFGS as in lbfgs.yaml, on as many images as it had.
steps: 62  # its best model was that of iteration 309
batch_size: 41
save_every: 1
samples:
  _target_: scripts.samples.Slices
  cases: {_target_: scripts.samples.split, cases: "@train::dataset", share: "@validation_share", held_out: false}
  side: 192
optimizer:
  _target_: torch.optim.LBFGS
  params: $@network.parameters()
  max_iter: 5
  max_eval: 25
  history_size: 20
  line_search_fn: strong_wolfe
trainer::_target_: scripts.training.FullBatchTrainer
remove_background: false
drop_fluid: false
