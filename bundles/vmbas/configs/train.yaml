# Trains on a folder of scans. It reads no labels. A rerun with the same output_dir resumes.
dataset_dir: null  # MONAI's name for data_dir
data_dir: "@dataset_dir"
output_dir: null
atlas: null  # the folder of your own `atlas` bundle, or else the atlas in this bundle's weights
steps: 900
learning_rate: 0.005
constant_rate: false
augment: true  # or else mirror only
seed: 0
initial_weights: null
precision: auto
device: cpu

# As in inference.json. The weights hold for the values that they were trained with.
any_contrast: &inference {_target_: brainbundles.bundle.sharing.from_inference}
mask_margin: *inference
smoothness: *inference
variance_tie: *inference
separate_groups: *inference
network_def: {_target_: brainbundles.bundle.sharing.from_inference}

bundle_root: {_target_: scripts.bundle_root}
mixture:
  _target_: scripts.mixture.Mixture
  atlas: {_target_: brainbundles.atlas.probabilistic.read_atlas, source: $@atlas or @bundle_root}
  apart: "@separate_groups"
  tie: "@variance_tie"
preprocessing:
  _target_: Compose
  transforms:
    - _target_: brainbundles.transforms.ReadScand
    - _target_: brainbundles.transforms.ZeroBackgroundd
    - {_target_: brainbundles.transforms.FindBraind, margin: "@mask_margin"}
    - {_target_: brainbundles.transforms.AlignToAtlasd, _disabled_: $@any_contrast}
    - {_target_: brainbundles.transforms.NormaliseIntensityd, _disabled_: $@any_contrast}
    - {_target_: scripts.contrast.AlignByOutlined, _disabled_: $not @any_contrast}
    - {_target_: brainbundles.transforms.N4BiasCorrectiond, _disabled_: $not @any_contrast}
    - _target_: brainbundles.transforms.CheckBraind
    - {_target_: brainbundles.transforms.CheckAlignedT1d, _disabled_: $@any_contrast}

initialize: ["$monai.utils.set_determinism(@seed)"]
network: {_target_: scripts.network.start_from, network: "@network_def", weights: "@initial_weights"}
brains:
  _target_: scripts.samples.load_brains
  data_dir: "@data_dir"
  output_dir: "@output_dir"
  preprocessing: "@preprocessing"
  settings: ["@any_contrast", "@mask_margin"]
samples:
  _target_: scripts.samples.WarpedBrains
  brains: "@train::dataset"
  mixture: "@mixture"
  network: "@network"
  any_contrast: "@any_contrast"
  augment: "@augment"
  old: 0.45
  loose: 0.4
  ventricles: Ventricles
loss: {_target_: scripts.loss.GenerativeLoss, mixture: "@mixture", smoothness: "@smoothness"}
optimizer: {_target_: brainbundles.training.muon.Muon, network: "@network", lr: "@learning_rate"}

trainer:
  _target_: brainbundles.training.trainer.Trainer
  network: "@network"
  samples: "@samples"
  loss: "@loss"
  optimizer: "@optimizer"
  steps: "@steps"
  constant_rate: "@constant_rate"
  seed: "@seed"
  precision: "@precision"
  output_dir: "@output_dir"
  device: "@device"
  settings: {any_contrast: "@any_contrast", separate_groups: "@separate_groups"}
  recipe:
    set of scans: $list(@train::dataset)
    atlas: $@mixture.atlas.checksum
    start: $@initial_weights is None
train:  # the properties of MONAI's ConfigWorkflow; an epoch is `steps` steps
  dataset: "@brains"
  inferer: {_target_: SimpleInferer}
  trainer:
    _target_: brainbundles.training.trainer.set_up_trainer
    trainer: "@trainer"
    max_epochs: 1
    inferer: "@train::inferer"
run: ["$@train::trainer.run()"]
finalize: {_target_: scripts.channels.list_labels, output_dir: "@output_dir", table: $@mixture.atlas.table}
