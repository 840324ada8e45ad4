# Matches the noisy patches themselves, as the paper does, and makes every voxel the centre of one.
guide: 0.0
outer_stride: 1
sparsity: 1
shortlist: 1024
sigma: 1.0
restore: 0.0
