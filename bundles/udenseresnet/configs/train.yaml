# Trains on a folder of scans with labels. A rerun with the same output_dir resumes.
dataset_dir: null  # MONAI's name for data_dir
data_dir: "@dataset_dir"
skip_unlabelled: false  # or else what has no labels is refused
output_dir: null
steps: 3200
batch_size: 1  # patches a process
learning_rate: 0.01
constant_rate: false
drop_after: null  # steps after which the learning rate falls to a tenth
loss_name: both  # cross_entropy, dice or both
seed: 0
initial_weights: null
same_labels: true  # whether initial_weights are for this label table
device_name: auto
precision: auto
spacing: [1.0, 1.0, 1.0]  # mm to the right, front and top; kept in the weights
filled: true  # whether unlabelled brain is CSF; kept in the weights
standardise: false  # for bias-corrected scans: one mean and variance for all, and no field; kept in the weights
dropout: 0.0
settle: 40  # batches after which the statistics of batch normalisation are fixed; null for never
patch_shapes: [[48, 48, 48], [32, 48, 80], [48, 80, 32], [80, 32, 48], [32, 80, 48], [48, 32, 80], [80, 48, 32]]
# Shares of the patches.
focus: 0.1
deep: 0.25
mirrored: 0.5
warped: 0.5
loose: 0.45
old: 0.4
rescanned: 0.6

# As in inference.json. The weights hold for the values that they were trained with.
labels: &inference {_target_: brainbundles.bundle.sharing.from_inference}
mask_margin: *inference
least_contrast: *inference
with_t2: *inference
template: *inference
max_pooling: *inference
label_table: {_target_: brainbundles.bundle.sharing.from_inference}
network_def: {_target_: brainbundles.bundle.sharing.from_inference}
preprocessing: {_target_: brainbundles.bundle.sharing.from_inference}

bundle_root: {_target_: scripts.bundle_root}
device: {_target_: brainbundles.networks.device.choose_device, name: "@device_name"}

initialize: ["$monai.utils.set_determinism(@seed)"]
protocol: {_target_: scripts.examples.Protocol, table: "@label_table", filled: "@filled"}
network:
  _target_: scripts.network.start_from
  network: "@network_def"
  weights: "@initial_weights"
  same_labels: "@same_labels"
  spacing: "@spacing"
  filled: $@protocol.filled
  standardise: "@standardise"
  dropout: "@dropout"
  settle: "@settle"
  device: "@device"
examples:
  _target_: scripts.examples.load_examples
  data_dir: "@data_dir"
  skip_unlabelled: "@skip_unlabelled"
  output_dir: "@output_dir"
  preprocessing: "@preprocessing"
  protocol: "@protocol"
  with_t2: "@with_t2"
  settings: ["@spacing", "@mask_margin", "@with_t2", "@template", "@standardise"]
samples:
  _target_: scripts.patches.TissuePatches
  examples: "@train::dataset"
  protocol: "@protocol"
  network: "@network"
  shapes: "@patch_shapes"
  focus: "@focus"
  deep: "@deep"
  mirrored: "@mirrored"
  warped: "@warped"
  loose: "@loose"
  old: "@old"
  rescanned: "@rescanned"
loss: {_target_: scripts.loss.TissueLoss, name: "@loss_name"}
optimizer: {_target_: brainbundles.training.muon.Muon, network: "@network", lr: "@learning_rate"}

trainer:
  _target_: brainbundles.training.trainer.Trainer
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
  constant_rate: "@constant_rate"
  drop_after: "@drop_after"
  recipe:
    set of scans: $[example.checksum for example in @train::dataset]
    start: $@initial_weights is None
    spacing: "@spacing"
    protocol: "@filled"
    standardise: "@standardise"
train:  # the properties of MONAI's ConfigWorkflow; an epoch is `steps` steps
  dataset: "@examples"
  inferer: {_target_: SimpleInferer}
  trainer:
    _target_: brainbundles.training.trainer.set_up_trainer
    trainer: "@trainer"
    max_epochs: 1
    inferer: "@train::inferer"
run: ["$@train::trainer.run()"]
