from brainbundles.atlas.points import sample_at, transform_points, voxel_positions
from brainbundles.training.artefacts import add_noise, random_displacement, smooth_noise, thick_slices
