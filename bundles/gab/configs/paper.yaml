# An overlay on inference.json: every voxel is the centre of a patch, and the search is as wide as the paper's.
sparsity: 1
sigma: 1.0
denoiser::shortlist: 1024
shortlist: 1024
matches: 30
