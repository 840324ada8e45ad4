# SLANT(2, 2/3), for training or inference.
tile_count: 2
tile_fraction: 2/3
join_tiles: false
