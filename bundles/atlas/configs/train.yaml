# Builds an atlas from a folder of T1 scans with labels. A rerun with the same output_dir resumes.
dataset_dir: null  # MONAI's name for data_dir
data_dir: "@dataset_dir"
skip_unlabelled: false  # or else what has no labels is refused
output_dir: null
labels: structures.tsv
mirror: true
mask_margin: {_target_: brainbundles.bundle.sharing.from_inference}
n4: true  # or else a cubic fit to white matter
bspline_spacing: 10.0  # mm between Elastix's last control points
elastix_iterations: 300  # a resolution
rounds: [[15, 20, 0], [0, 20, 10]]  # of registering the scans' labels to the atlas so far: steps at 8, 4 and 2.7 mm
round_smoothness: 3.0

bundle_root: {_target_: scripts.bundle_root}
label_table: {_target_: brainbundles.assets.find_label_table, bundle_root: "@bundle_root", name: "@labels"}
preprocessing:
  _target_: Compose
  transforms:
    - _target_: brainbundles.transforms.ReadScand
    - _target_: brainbundles.transforms.ZeroBackgroundd
    - {_target_: brainbundles.transforms.FindBraind, margin: "@mask_margin"}
    - _target_: brainbundles.transforms.AlignToAtlasd
    - {_target_: brainbundles.transforms.NormaliseIntensityd, degree: $0 if @n4 else 3}
    - {_target_: brainbundles.transforms.N4BiasCorrectiond, _disabled_: $not @n4}
subjects:
  _target_: brainbundles.training.subjects.load_subjects
  data_dir: "@data_dir"
  skip_unlabelled: "@skip_unlabelled"
  output_dir: "@output_dir"
  preprocessing: "@preprocessing"
  table: "@label_table"
  settings: ["@mask_margin", "@n4"]
registration: {_target_: scripts.elastix.Elastix, spacing: "@bspline_spacing", iterations: "@elastix_iterations"}
alignment:
  _target_: scripts.building.GroupAlignment
  output_dir: "@output_dir"
  registration: "@registration"
  rounds: "@rounds"
  smoothness: "@round_smoothness"
  mirror: "@mirror"
places: $@alignment(@subjects, @label_table)
atlas:
  _target_: scripts.building.average
  subjects: "@subjects"
  places: "@places"
  table: "@label_table"
  mirror: "@mirror"
run:
  - {_target_: scripts.network.save_atlas, atlas: "@atlas", output_dir: "@output_dir"}
