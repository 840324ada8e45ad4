# Trains the brain finder on heads simulated from whole-head label maps. A rerun resumes.
dataset_dir: null  # MONAI's name for data_dir
data_dir: "@dataset_dir"
output_dir: null
head_count: 16  # the first maps by name
steps: 4600
batch_size: 2
learning_rate: 0.01
seed: 0
precision: auto
device_name: auto
initial_weights: null

network_def: {_target_: brainbundles.bundle.sharing.from_inference}
bundle_root: {_target_: scripts.bundle_root}
device: {_target_: brainbundles.networks.device.choose_device, name: "@device_name"}
initialize: ["$monai.utils.set_determinism(@seed)"]

network:
  _target_: brainbundles.networks.weights.load_weights
  network: "@network_def"
  path: "@initial_weights"
  device: "@device"

samples:
  _target_: scripts.heads.SimulatedHeads
  heads: "@train::dataset"
  shape: [48, 48, 48]
loss: {_target_: scripts.heads.surface_loss, _mode_: callable}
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
train:  # the properties of MONAI's ConfigWorkflow; an epoch is `steps` steps
  dataset: {_target_: scripts.heads.read_heads, data_dir: "@data_dir", count: "@head_count"}
  inferer: {_target_: SimpleInferer}
  trainer:
    _target_: brainbundles.training.trainer.set_up_trainer
    trainer: "@trainer"
    max_epochs: 1
    inferer: "@train::inferer"
run: ["$@train::trainer.run()"]
