# Trains on a folder of scans with labels. A rerun with the same output_dir resumes.
dataset_dir: null  # MONAI's name for data_dir
data_dir: "@dataset_dir"
skip_unlabelled: false  # or else what has no labels is refused
output_dir: null
steps: 3200
batch_size: 2  # patches a process
patch_shape: [80, 96, 80]  # voxels; at most a tile
in_tiles: false  # whether each patch of a single model lies within one tile
augment: true
contrasts: null  # T1 alone; any_contrast.yaml simulates the others
learning_rate: 0.01
dropout: 0.0  # the share of the channels in the U-Net's coarse blocks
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
per_tile: *inference
location: *inference
prior: *inference
paper_intensities: *inference
channels: *inference
structures: {_target_: brainbundles.bundle.sharing.from_inference}
tiling: {_target_: brainbundles.bundle.sharing.from_inference}
network_def: {_target_: brainbundles.bundle.sharing.from_inference}
preprocessing: {_target_: brainbundles.bundle.sharing.from_inference}

bundle_root: {_target_: scripts.bundle_root}
device: {_target_: brainbundles.networks.device.choose_device, name: "@device_name"}
known_contrasts: [T1w]  # of the labelled scans

initialize: ["$monai.utils.set_determinism(@seed)"]
label_table:
  _target_: brainbundles.levels.at_level
  table: "@structures"
  level: "@level"
  merge_sides: "@merge_sides"
network:
  _target_: scripts.network.start_from
  network: "@network_def"
  weights: "@initial_weights"
  table: "@label_table"
  same_labels: "@same_labels"
  device: "@device"
  dropout: "@dropout"

subjects:
  _target_: brainbundles.training.subjects.load_subjects
  data_dir: "@data_dir"
  skip_unlabelled: "@skip_unlabelled"
  output_dir: "@output_dir"
  preprocessing: "@preprocessing"
  settings: "@mask_margin"
  table: "@structures"
  in_box: "@paper_intensities"
inferer:  # of whole brains
  _target_: brainbundles.tiles.joined_tiles.JoinedTileInferer
  tiling: "@tiling"
  mirror_channels: $@label_table.mirror_channels
teacher:  # for the overlays that train on scans without labels
  _target_: scripts.teacher.Teacher
  network: "@network"
  weights: "@initial_weights"
  inferer: "@inferer"
  output_dir: "@output_dir"
  preprocessing:
    _target_: Compose
    transforms:
      - _target_: brainbundles.transforms.ReadScand
      - _target_: brainbundles.transforms.ZeroBackgroundd
      - {_target_: brainbundles.transforms.FindBraind, margin: "@mask_margin"}
      - {_target_: brainbundles.contrasts.recognition.RecogniseContrastd, known: $list(@contrasts or @known_contrasts)}
      - _target_: brainbundles.contrasts.intensities.InvertBrightFluidd
      - {_target_: brainbundles.transforms.AlignToAtlasd, given: true}
      - _target_: brainbundles.contrasts.intensities.NormaliseAnyContrastd
samples:
  _target_: scripts.patches.TileBatches
  subjects: "@train::dataset"
  table: "@label_table"
  tiling: "@tiling"
  network: "@network"
  shape: "@patch_shape"
  voxels: 24000
  in_tiles: "@in_tiles"
  augment: "@augment"
  contrasts: "@contrasts"
  loose: 0.6
  old: 0.35
  warp: 1.3
  nuclei: [36, 37, 55, 56, 57, 58, 59, 60]
  ventricles: [4, 49, 50, 51, 52]
  cortex_groups: [Frontal lobe, Parietal lobe, Temporal lobe, Occipital lobe, Cingulate cortex, Insula]
loss: {_target_: brainbundles.tiles.sampled_losses.sampled_loss, _mode_: callable, favour: 0.5}
optimizer: {_target_: brainbundles.training.muon.Muon, network: "@network", lr: "@learning_rate"}

trainer:
  _target_: brainbundles.training.trainer.Trainer
  network: "@network"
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
  settings:
    level: "@level"
    merge_sides: "@merge_sides"
    voxel_size: "@voxel_size"
    per_tile: "@per_tile"
    location: "@location"
    prior: "@prior"
    paper_intensities: "@paper_intensities"
    contrasts: $list(@contrasts or @known_contrasts)
  recipe:
    set of scans: $[subject.checksum for subject in @train::dataset]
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
