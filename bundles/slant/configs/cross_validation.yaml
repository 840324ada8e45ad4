# An overlay on train.yaml, to be given last: trains once for each fold, and keeps each fold's best model.
folds: 3
validate_every: 250  # steps

samples::_mode_: callable
optimizer::_mode_: callable
trainer::_mode_: callable
trainer::validate_every: "@validate_every"
cross_validation:
  _target_: scripts.cross_validation.CrossValidation
  subjects: "@subjects"
  table: "@label_table"
  network: "@network"
  inferer:
    _target_: brainbundles.transforms.SparseTileInferer
    tiling: "@tiling"
    mirror_channels: $@label_table.mirror_channels
    voxel_size: "@voxel_size"
    precision: "@precision"
  samples: "@samples"
  optimizer: "@optimizer"
  trainer: "@trainer"
  output_dir: "@output_dir"
  folds: "@folds"
  seed: "@seed"
run: ["$@cross_validation.run()"]
