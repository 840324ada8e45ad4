# An overlay on train.yaml that made the shipped templates: data_dir holds label maps, from which they are painted.
label_maps: ["head_labels/head-0?.nii.gz", "head_labels/head-1[0-6].nii.gz", "miccai2012/train/*_dseg.nii.gz"]
series_count: 186
seed: 0
cases:
  _target_: brainbundles.dense.cases.simulate_cases
  anatomies:
    _target_: brainbundles.dense.cases.read_anatomies
    data_dir: "@data_dir"
    patterns: "@label_maps"
    with_scans: false
  count: "@series_count"
  seed: "@seed"
  clean: true
