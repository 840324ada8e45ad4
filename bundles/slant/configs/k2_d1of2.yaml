# SLANT(2, 1/2), for training or inference.
tile_count: 2
tile_fraction: 1/2
join_tiles: false
