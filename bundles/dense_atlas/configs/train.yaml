# Makes a template of each labelled DENSE series of a folder.
dataset_dir: null  # MONAI's name for data_dir
data_dir: "@dataset_dir"
skip_unlabelled: false  # or else what has no labels is refused
output_dir: null

search: false  # for the best template_count and threshold
search_counts: [1, 3, 5, 10, 15, 20]
search_thresholds: [0.3, 0.4, 0.5, 0.6, 0.7]
search_limit: 20  # series that are segmented for it

# As in inference.json. The weights hold for the values that they were trained with.
encoding_frequency: &inference {_target_: brainbundles.bundle.sharing.from_inference}
phase_range: *inference
pixel_size: *inference
remove_background: *inference
shortlist: *inference
weighted: *inference
alpha: *inference
regulariser: *inference
levels: *inference
level_steps: *inference

bundle_root: {_target_: scripts.bundle_root}
network_def:
  _target_: scripts.network.TemplateBank
  shortlist: "@shortlist"
  weighted: "@weighted"
  alpha: "@alpha"
  regulariser: "@regulariser"
  levels: "@levels"
  steps: "@level_steps"
cases:
  _target_: brainbundles.dense.cases.read_cases
  data_dir: "@data_dir"
  skip_unlabelled: "@skip_unlabelled"
  reader:
    _target_: brainbundles.dense.read.SeriesReader
    encoding_frequency: "@encoding_frequency"
    phase_range: "@phase_range"
    pixel_size: "@pixel_size"
    remove_background: "@remove_background"
bank:
  _target_: brainbundles.engine.fitting.fit_and_save
  network: "@network_def"
  output_dir: "@output_dir"
  cases: "@cases"
searcher:
  _target_: scripts.search.search
  _mode_: callable
  network: "@network_def"
  cases: "@cases"
  output_dir: "@output_dir"
  counts: "@search_counts"
  thresholds: "@search_thresholds"
  limit: "@search_limit"
run: ["@bank", "$@searcher() if @search else None"]
