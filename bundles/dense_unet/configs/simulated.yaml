# An overlay on train.yaml that made the shipped weights: data_dir holds label maps, from which series are simulated.
label_maps: ["head_labels/head-0?.nii.gz", "head_labels/head-1[0-6].nii.gz", "miccai2012/train/*_dseg.nii.gz"]
series_count: 1240
steps: 2000
validation_share: 0.07
save_every: 200
cases:
  _target_: brainbundles.dense.cases.simulate_cases
  anatomies:
    _target_: brainbundles.dense.cases.read_anatomies
    data_dir: "@data_dir"
    patterns: "@label_maps"
    with_scans: true
  count: "@series_count"
  seed: "@seed"
