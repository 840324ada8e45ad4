# Trains the self-organising map, from which each scan's own starts, on a folder of scans. They need no labels.
dataset_dir: null  # MONAI's name for data_dir
data_dir: "@dataset_dir"
output_dir: null

network_def: {_target_: scripts.network.GabDenoiser}
run:
  - _target_: brainbundles.engine.fitting.fit_and_save
    network: "@network_def"
    output_dir: "@output_dir"
    data_dir: "@data_dir"
