# An overlay on inference.json: adds Rician noise to each scan of data_dir, and scores its removal.
data_dir: "@dataset_dir"
noise: 0.07  # of the brightest voxel
run:
  - _target_: scripts.evaluation.score_denoising
    data_dir: "@data_dir"
    output_dir: "@output_dir"
    noise: "@noise"
    device: "@device"
    network: "@network"
    preprocessing: "@preprocessing"
    inferer: "@inferer"
    postprocessing: "@postprocessing"
