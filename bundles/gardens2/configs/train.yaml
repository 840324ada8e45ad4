# Learns how much each of the 15 features counts, from a folder of scans with labels.
dataset_dir: null  # MONAI's name for data_dir
data_dir: "@dataset_dir"
skip_unlabelled: false  # or else what has no labels is refused
output_dir: null
reference_labels: structures.tsv  # a table with a column `tissue`; tissues.tsv for maps of 1 CSF, 2 grey, 3 white

# As in inference.json. The weights hold for the values that they were trained with.
atlas: &inference {_target_: brainbundles.bundle.sharing.from_inference}
window: *inference
levels: *inference
prior_blur: *inference
fuzziness: *inference
prior_weight: *inference

bundle_root: {_target_: scripts.bundle_root}
reference_table: {_target_: brainbundles.assets.find_label_table, bundle_root: "@bundle_root", name: "@reference_labels"}
network_def:
  _target_: brainbundles.gardens2.fitting.Gardens2
  features: {_target_: brainbundles.transforms.HaralickFeatures, window: "@window", levels: "@levels"}
  fuzziness: "@fuzziness"
  prior_weight: "@prior_weight"
subjects:
  _target_: brainbundles.training.subjects.load_subjects
  data_dir: "@data_dir"
  skip_unlabelled: "@skip_unlabelled"
  output_dir: "@output_dir"
  table: "@reference_table"
  preprocessing:
    _target_: Compose
    transforms:
      - _target_: brainbundles.transforms.ReadScand
      - _target_: brainbundles.transforms.ZeroBackgroundd
      - _target_: brainbundles.transforms.FindBraind
      - _target_: brainbundles.transforms.AlignToAtlasd
      - _target_: brainbundles.transforms.NormaliseIntensityd
run:
  - _target_: brainbundles.engine.fitting.fit_and_save
    network: "@network_def"
    output_dir: "@output_dir"
    subjects: "@subjects"
    table: "@reference_table"
    priors: {_target_: brainbundles.transforms.AddTissuePriorsd, atlas: "@atlas", blur: "@prior_blur"}
