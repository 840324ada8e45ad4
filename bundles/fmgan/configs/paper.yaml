# The paper's tiling, labelled loss and optimiser. This needs far more steps than the default.
tile_count: 3
tile_fraction: 2/3
learning_rate: 0.0001
constant_rate: true
labelled_loss: {_target_: brainbundles.tiles.sampled_losses.dice_loss, _mode_: callable}
optimizer: {_target_: torch.optim.Adam, params: $@trained_networks.parameters(), lr: "@learning_rate", betas: [0.5, 0.999]}
