# SLANT(2, 3/4), for training or inference.
tile_count: 2
tile_fraction: 3/4
join_tiles: false
