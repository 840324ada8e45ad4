from brainbundles.networks.tile_network import PRIOR_FLOOR, PRIOR_RANKS, PRIOR_STEP, TileNet, box_shape
