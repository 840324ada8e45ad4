# An overlay on train.yaml, after any_contrast.yaml: the first stage from random weights, for two processes.
# Small patches are cheap, and enough to learn tissues and nuclei.
steps: 4500
batch_size: 1
patch_shape: [64, 80, 64]
samples::voxels: 13000
learning_rate: 0.01
dropout: 0.1
seed: 21
