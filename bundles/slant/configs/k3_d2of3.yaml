# SLANT(3, 2/3), for training or inference.
tile_count: 3
tile_fraction: 2/3
join_tiles: false
