# SLANT(1, 1), for training or inference.
tile_count: 1
tile_fraction: 1/1
join_tiles: false
