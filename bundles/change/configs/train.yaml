# Measures the noise floors on a folder of rescans, with a session for each scan. The network is slant's, and is copied.
dataset_dir: null  # MONAI's name for data_dir
data_dir: "@dataset_dir"
output_dir: null
contrast: T1w
checkpoint: model.pt  # or the path of other weights of slant

bundle_root: {_target_: scripts.bundle_root}
device: {_target_: brainbundles.bundle.sharing.from_inference}
weights: {_target_: brainbundles.bundle.sharing.from_inference}
search: {_target_: brainbundles.bundle.sharing.from_inference}
network: {_target_: brainbundles.bundle.sharing.from_inference}
preprocessing: {_target_: brainbundles.bundle.sharing.from_inference}
inferer: {_target_: brainbundles.bundle.sharing.from_inference}
postprocessing: {_target_: brainbundles.bundle.sharing.from_inference}
run:
  - _target_: scripts.rescans.fit_noise_floors
    pipeline:
      _target_: brainbundles.engine.pipeline.Pipeline
      device: "@device"
      network: "@network"
      preprocessing: "@preprocessing"
      inferer: "@inferer"
      postprocessing: "@postprocessing"
    search: "@search"
    data_dir: "@data_dir"
    output_dir: "@output_dir"
    contrast: "@contrast"
    weights: "@weights"
