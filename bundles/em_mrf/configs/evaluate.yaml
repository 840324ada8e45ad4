# An overlay on inference.json: scores the whole pipeline on the labelled scans of data_dir.
data_dir: "@dataset_dir"
reference_labels: structures.tsv  # a table with a column `tissue`; tissues.tsv for maps of 1 CSF, 2 grey, 3 white
validator:
  _target_: brainbundles.training.validator.Validator
  data_dir: "@data_dir"
  output_dir: "@output_dir"
  device: "@device"
  network: "@network"
  preprocessing: "@preprocessing"
  inferer: "@inferer"
  postprocessing: "@postprocessing"
  reference:
    _target_: brainbundles.training.tissue_reference.TissueReference
    table: {_target_: brainbundles.assets.find_label_table, bundle_root: "@bundle_root", name: "@reference_labels"}
run: ["$@validator.run()"]
