# Builds the population atlas from a folder of labelled scans. See README.md beside this file.
data_dir: null
output_dir: null
icbm152_file: null

label_table: {_target_: brainbundles.assets.find_label_table, bundle_root: ".", name: structures.tsv}
preprocessing:
  _target_: Compose
  transforms:
    - _target_: brainbundles.transforms.ReadScand
    - _target_: brainbundles.transforms.ZeroBackgroundd
    - _target_: brainbundles.transforms.FindBraind
    - _target_: brainbundles.transforms.AlignToAtlasd
    - _target_: brainbundles.transforms.NormaliseIntensityd
subjects:
  _target_: brainbundles.subjects.load_subjects
  data_dir: "@data_dir"
  output_dir: "@output_dir"
  preprocessing: "@preprocessing"
  table: "@label_table"

run: {_target_: brainbundles.atlas.build_atlas, subjects: "@subjects", table: "@label_table", output_dir: "@output_dir"}
target: {_target_: brainbundles.atlas.build_target, icbm152_file: "@icbm152_file", output_dir: "@output_dir"}
