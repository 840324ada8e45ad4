# Trains on a folder of labelled DENSE series. A rerun with the same output_dir resumes.
dataset_dir: null  # MONAI's name for data_dir
data_dir: "@dataset_dir"
skip_unlabelled: false  # or else what has no labels is refused
output_dir: null
steps: 1000
batch_size: 8
learning_rate: 0.01
validation_share: 0.2  # of the subjects
save_every: 100  # steps between validations
seed: 0
initial_weights: null
device_name: auto

# As in inference.json. The weights hold for the values that they were trained with.
encoding_frequency: &inference {_target_: brainbundles.bundle.sharing.from_inference}
phase_range: *inference
pixel_size: *inference
remove_background: *inference
one_pass_mm: *inference
network_def: {_target_: brainbundles.bundle.sharing.from_inference}

bundle_root: {_target_: scripts.bundle_root}
device: {_target_: brainbundles.networks.device.choose_device, name: "@device_name"}
initialize: ["$monai.utils.set_determinism(@seed)"]
network:
  _target_: brainbundles.networks.weights.load_weights
  network: "@network_def"
  path: "@initial_weights"
  device: "@device"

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
samples:
  _target_: scripts.samples.Views
  cases: {_target_: scripts.samples.split, cases: "@train::dataset", share: "@validation_share", held_out: false}
  far: 0.35
  wrong: 0.12
loss: {_target_: torch.nn.CrossEntropyLoss}
optimizer: {_target_: brainbundles.training.muon.Muon, network: "@network", lr: "@learning_rate"}

trainer:
  _target_: scripts.training.BestModelTrainer
  network: "@network"
  samples: "@samples"
  validate:
    _target_: scripts.training.ValidationScore
    cases: {_target_: scripts.samples.split, cases: "@train::dataset", share: "@validation_share", held_out: true}
    loss: "@loss"
    field: "@one_pass_mm"
  validate_every: "@save_every"
  loss: "@loss"
  optimizer: "@optimizer"
  steps: "@steps"
  batch_size: "@batch_size"
  save_every: "@save_every"
  seed: "@seed"
  precision: float32
  output_dir: "@output_dir"
  device: "@device"
  recipe:
    set of series: {_target_: brainbundles.dense.cases.checksum, cases: "@train::dataset"}
    validation_share: "@validation_share"
    optimizer: $type(@optimizer).__name__
    start: $@initial_weights is None
train:  # the properties of MONAI's ConfigWorkflow; an epoch is `steps` steps
  dataset: "@cases"
  inferer: {_target_: SimpleInferer}
  trainer:
    _target_: brainbundles.training.trainer.set_up_trainer
    trainer: "@trainer"
    max_epochs: 1
    inferer: "@train::inferer"
run: ["$@train::trainer.run()"]
