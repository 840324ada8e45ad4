# The paper's recipe, for training and then inference: L-BFGS as in lbfgs.yaml, on as many slices as it had,
# which the network sees as they lie, with no augmentation and no search.
steps: 62  # its best model was that of iteration 309
batch_size: 41
save_every: 1
one_pass_mm: 192  # a multiple of 16
samples:
  _target_: scripts.samples.Slices
  cases: {_target_: scripts.samples.split, cases: "@train::dataset", share: "@validation_share", held_out: false}
  field: "@one_pass_mm"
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
