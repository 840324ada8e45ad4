from brainbundles.training.patches import Patch, TilePatches, draw_voxels
