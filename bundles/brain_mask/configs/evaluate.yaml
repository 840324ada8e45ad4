# An overlay on inference.json: scores the mask on the scans of data_dir, against all that their X_dseg files label.
data_dir: "@dataset_dir"
validator:
  _target_: brainbundles.training.validator.Validator
  data_dir: "@data_dir"
  output_dir: "@output_dir"
  device: "@device"
  network: "@network"
  preprocessing: "@preprocessing"
  inferer: "@inferer"
  postprocessing: "@postprocessing"
  reference: {_target_: scripts.reference.read_mask, _mode_: callable}
run: ["$@validator.run()"]
