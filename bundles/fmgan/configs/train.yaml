# Trains on a folder in which only some scans have labels. A rerun with the same output_dir resumes.
# The shipped weights are from this file with the overlay quarter.yaml.
dataset_dir: null  # MONAI's name for data_dir
data_dir: "@dataset_dir"
output_dir: null
labelled_share: 1/1  # at most this share of the scans keep their labels
steps: 800
batch_size: 2  # a process's patches of each kind: labelled, unlabelled and fake
patch_shape: [56, 56, 56]
unlabelled_shape: [40, 40, 40]  # of fake patches too
alpha: 15.0
noise: 100  # the length of the generator's input
learning_rate: 0.01
constant_rate: false
seed: 0
initial_weights: null
same_labels: true  # whether initial_weights are for this label table
device_name: auto
precision: auto

# As in inference.json. The weights hold for the values that they were trained with.
labels: &inference {_target_: brainbundles.bundle.sharing.from_inference}
level: *inference
merge_sides: *inference
mask_margin: *inference
voxel_size: *inference
tile_count: *inference
tile_fraction: *inference
mirror: *inference
prior: *inference
structures: {_target_: brainbundles.bundle.sharing.from_inference}
tiling: {_target_: brainbundles.bundle.sharing.from_inference}
network_def: {_target_: brainbundles.bundle.sharing.from_inference}
preprocessing: {_target_: brainbundles.bundle.sharing.from_inference}

bundle_root: {_target_: scripts.bundle_root}
device: {_target_: brainbundles.networks.device.choose_device, name: "@device_name"}

initialize: ["$monai.utils.set_determinism(@seed)"]
label_table:
  _target_: brainbundles.levels.at_level
  table: "@structures"
  level: "@level"
  merge_sides: "@merge_sides"
network:
  _target_: brainbundles.tiles.starting.start_from
  network: "@network_def"
  weights: "@initial_weights"
  table: "@label_table"
  same_labels: "@same_labels"
  device: "@device"
generator:
  _target_: scripts.gan.Generator
  noise: "@noise"
  classes: $len(@label_table) + 1
  shape: "@unlabelled_shape"
  channels: [32, 16, 8]
trained_networks: {_target_: scripts.gan.Adversaries, discriminator: "@network", generator: "@generator"}

subjects:
  _target_: brainbundles.training.subjects.load_subjects
  data_dir: "@data_dir"
  skip_unlabelled: true  # they are `unlabelled_subjects`
  output_dir: "@output_dir"
  preprocessing: "@preprocessing"
  settings: "@mask_margin"
  table: "@structures"
unlabelled_subjects:
  _target_: brainbundles.training.subjects.load_subjects
  data_dir: "@data_dir"
  output_dir: "@output_dir"
  preprocessing: "@preprocessing"
  settings: "@mask_margin"
  table: "@structures"
  labelled: false
split:
  _target_: scripts.samples.Split
  labelled: "@train::dataset"
  unlabelled: "@unlabelled_subjects"
  share: "@labelled_share"
  seed: "@seed"
patches:
  _target_: brainbundles.tiles.patches.TilePatches
  subjects: $@split.labelled
  table: "@label_table"
  tiling: "@tiling"
  network: "@network"
  shape: "@patch_shape"
  voxels: 10000
  loose: 0.6
  old: 0.3
  ventricles: [4, 49, 50, 51, 52]
  cortex_groups: [Frontal lobe, Parietal lobe, Temporal lobe, Occipital lobe, Cingulate cortex, Insula]
samples:
  _target_: scripts.samples.GanSamples
  patches: "@patches"
  unlabelled: $@split.unlabelled
  shape: "@unlabelled_shape"
  voxels: 2000
  noise: "@noise"
labelled_loss: {_target_: brainbundles.tiles.sampled_losses.sampled_loss, _mode_: callable}
loss: {_target_: scripts.losses.GanLoss, labelled_loss: "@labelled_loss", alpha: "@alpha"}
optimizer: {_target_: brainbundles.training.muon.Muon, network: "@trained_networks", lr: "@learning_rate"}

trainer:
  _target_: brainbundles.training.trainer.Trainer
  network: "@trained_networks"
  export: "@network"
  samples: "@samples"
  loss: "@loss"
  optimizer: "@optimizer"
  steps: "@steps"
  batch_size: "@batch_size"
  constant_rate: "@constant_rate"
  seed: "@seed"
  precision: "@precision"
  output_dir: "@output_dir"
  device: "@device"
  settings: {level: "@level", merge_sides: "@merge_sides", voxel_size: "@voxel_size", prior: "@prior"}
  recipe:
    set of labelled scans: $[subject.checksum for subject in @split.labelled]
    set of unlabelled scans: $[subject.checksum for subject in @split.unlabelled]
    start: $@initial_weights is None
train:  # the properties of MONAI's ConfigWorkflow; an epoch is `steps` steps
  dataset: "@subjects"
  inferer: {_target_: SimpleInferer}
  trainer:
    _target_: brainbundles.training.trainer.set_up_trainer
    trainer: "@trainer"
    max_epochs: 1
    inferer: "@train::inferer"
run: ["$@train::trainer.run()"]
