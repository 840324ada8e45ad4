# An overlay on inference.json: scores the whole pipeline on the labelled scans of data_dir.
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
run: ["$@validator.run()"]
