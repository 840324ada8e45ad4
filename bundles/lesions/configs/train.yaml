# Trains on a folder of FLAIR scans with lesion masks. A rerun with the same output_dir resumes.
dataset_dir: null  # MONAI's name for data_dir
data_dir: "@dataset_dir"
skip_unlabelled: false  # or else what has no mask is refused
output_dir: null
anatomy_dir: null  # slant's results for the scans of data_dir
t1_dir: null  # T1 scans with the 134 structures, to simulate FLAIR from
shapes_dir: null  # lesion masks in MNI space, to paint into the scans
steps: 4000
batch_size: 2
patch_shape: [64, 64, 48]
learning_rate: 0.005
seed: 0
initial_weights: null  # of this bundle, or of slant
device_name: auto
precision: auto

mask_margin: &inference {_target_: brainbundles.bundle.sharing.from_inference}
tiling: *inference
network_def: *inference
preprocessing: *inference
known_contrasts: [FLAIR, T1w]  # those of t1_dir are T1

bundle_root: {_target_: scripts.bundle_root}
device: {_target_: brainbundles.networks.device.choose_device, name: "@device_name"}
structures: {_target_: brainbundles.assets.find_label_table, bundle_root: "@bundle_root", name: structures.tsv}

initialize: ["$monai.utils.set_determinism(@seed)"]
network: {_target_: scripts.network.start_from, network: "@network_def", weights: "@initial_weights", device: "@device"}
subjects:
  _target_: scripts.subjects.load_flairs
  data_dir: "@data_dir"
  output_dir: "@output_dir"
  preprocessing: "@preprocessing"
  structures: "@structures"
  settings: "@mask_margin"
  anatomy_dir: "@anatomy_dir"
  skip_unlabelled: "@skip_unlabelled"
labelled:
  _target_: brainbundles.training.subjects.load_subjects
  _disabled_: $@t1_dir is None
  data_dir: "@t1_dir"
  output_dir: "@output_dir"
  preprocessing: "@preprocessing"
  settings: "@mask_margin"
  table: "@structures"
samples:
  _target_: scripts.patches.LesionPatches
  real: "@train::dataset"
  labelled: $@labelled or []
  structures: "@structures"
  shapes: {_target_: brainbundles.synthesis.lesion_shapes.read_shapes, folder: "@shapes_dir"}
  tiling: "@tiling"
  network: "@network"
  shape: "@patch_shape"
  voxels: 16000
  healthy: 0.2
  ventricles: [4, 49, 50, 51, 52]
loss: {_target_: scripts.loss.lesion_loss, _mode_: callable}
optimizer: {_target_: brainbundles.training.muon.Muon, network: "@network", lr: "@learning_rate", adam_lr: 0.002}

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
  recipe:
    set of scans: $[subject.checksum for subject in @train::dataset]
train:  # the properties of MONAI's ConfigWorkflow; an epoch is `steps` steps
  dataset: "@subjects"
  inferer: {_target_: SimpleInferer}
  trainer:
    _target_: brainbundles.training.trainer.set_up_trainer
    trainer: "@trainer"
    max_epochs: 1
    inferer: "@train::inferer"
run: ["$@train::trainer.run()"]
