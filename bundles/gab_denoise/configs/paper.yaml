# Matches the noisy patches themselves, as the paper does, and makes every voxel the centre of one.
guide: 0.0
outer_stride: 1
