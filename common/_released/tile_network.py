from brainbundles.networks.tile_network import PRIOR_FLOOR, PRIOR_RANKS, PRIOR_STEP, Shape, TileNet, box_shape
