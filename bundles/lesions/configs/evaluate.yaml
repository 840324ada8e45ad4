# An overlay on inference.json: scores the lesions, as one label, on the FLAIR scans of data_dir against their masks.
data_dir: "@dataset_dir"
validator:
  _target_: brainbundles.training.validator.Validator
  data_dir: "@data_dir"
  output_dir: "@output_dir"
  contrast: "@contrast"
  device: "@device"
  network: "@network"
  preprocessing: "@preprocessing"
  inferer: "@inferer"
  postprocessing:
    _target_: Compose
    transforms: ["@postprocessing", {_target_: scripts.reference.without_regions, _mode_: callable}]
  reference: {_target_: scripts.reference.read_mask, _mode_: callable}
run: ["$@validator.run()"]
