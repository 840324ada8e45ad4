# Trains on a folder of scans with labels. A rerun with the same output_dir resumes.
data_dir: null
output_dir: null
steps: 2650
batch_size: 2  # patches a process
learning_rate: 0.01
seed: 0
initial_weights: null
same_labels: true  # whether initial_weights are for this label table
device_name: auto
precision: auto

# From here to `preprocessing`, as in inference.json: weights hold for the values that they were trained with.
labels: structures.tsv
mask_margin: 2.0
tile_count: 2
tile_fraction: 3/5
mirror: true

bundle_root: {_target_: scripts.bundle_root}
device: {_target_: brainbundles.engine.device.choose_device, name: "@device_name"}
label_table: {_target_: brainbundles.assets.find_label_table, bundle_root: "@bundle_root", name: "@labels"}
tiling:
  _target_: brainbundles.transforms.SplitIntoTiles
  count: "@tile_count"
  fraction: "@tile_fraction"
  mirror: "@mirror"
network_def:
  _target_: scripts.network.SlantNet
  classes: $len(@label_table) + 1
  channels: [16, 32, 64, 96]
  hidden: 64
preprocessing:
  _target_: Compose
  transforms:
    - _target_: brainbundles.transforms.ReadScand
    - _target_: brainbundles.transforms.ZeroBackgroundd
    - {_target_: brainbundles.transforms.FindBraind, margin: "@mask_margin"}
    - _target_: brainbundles.transforms.AlignToAtlasd
    - {_target_: brainbundles.transforms.NormaliseIntensityd, degree: 3}

initialize: ["$monai.utils.set_determinism(@seed)"]
network:
  _target_: scripts.network.start_from
  network: "@network_def"
  weights: "@initial_weights"
  same_labels: "@same_labels"
  device: "@device"

subjects:
  _target_: brainbundles.subjects.load_subjects
  data_dir: "@data_dir"
  output_dir: "@output_dir"
  preprocessing: "@preprocessing"
  settings: "@mask_margin"
  table: "@label_table"
samples:
  _target_: scripts.patches.TilePatches
  subjects: "@subjects"
  table: "@label_table"
  tiling: "@tiling"
  network: "@network"
  shape: [72, 72, 64]
  voxels: 16000
  loose: 0.6
  old: 0.3
  ventricles: [4, 49, 50, 51, 52]
  cortex_groups: [Frontal lobe, Parietal lobe, Temporal lobe, Occipital lobe, Cingulate cortex, Insula]
loss: {_target_: scripts.loss.sampled_loss, _mode_: callable}
optimizer: {_target_: brainbundles.engine.muon.Muon, network: "@network", lr: "@learning_rate"}

trainer:
  _target_: brainbundles.engine.trainer.Trainer
  network: "@network"
  samples: "@samples"
  loss: "@loss"
  optimizer: "@optimizer"
  steps: "@steps"
  batch_size: "@batch_size"
  seed: "@seed"
  precision: "@precision"
  output_dir: "@output_dir"
  device: "@device"
  recipe:
    set of scans: $[subject.checksum for subject in @subjects]
    start: $@initial_weights is None
run: ["$@trainer.run()"]
