# An overlay on train.yaml, after any_contrast.yaml and coregistered.yaml, for two processes.
# Large patches show a gyrus together with the sulci that give it its name.
steps: 2400
batch_size: 1
patch_shape: [80, 112, 96]
samples::voxels: 28000
dropout: 0.1
seed: 22
