# For labels and volumes alone: no cortical thickness, and tiles that barely overlap, SLANT(2, 1/2).
thickness: false
tile_fraction: 1/2
