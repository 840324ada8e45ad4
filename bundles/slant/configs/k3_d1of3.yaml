# SLANT(3, 1/3), for training or inference.
tile_count: 3
tile_fraction: 1/3
join_tiles: false
