# The paper's best system with its own recipe, for training and then inference. No such weights are shipped.
tile_count: 3
tile_fraction: 2/3
per_tile: true
location: false
prior: false
paper_intensities: true  # N4, truncation at 5 and 95%, and each tile standardised

patch_shape: [160, 192, 160]  # cut down to a whole tile
augment: false
batch_size: 1
steps: 75600  # 30 epochs of 140 scans, for each of 18 networks
learning_rate: 0.0001
constant_rate: true
loss: {_target_: brainbundles.tiles.sampled_losses.dice_loss, _mode_: callable}
optimizer: {_target_: torch.optim.Adam, params: $@network.parameters(), lr: "@learning_rate"}
