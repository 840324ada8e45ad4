# Tiles that barely overlap: SLANT(2, 1/2), with the shipped weights. The model card gives the cost in Dice.
tile_fraction: 1/2
