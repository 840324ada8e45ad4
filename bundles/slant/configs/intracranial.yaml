# Trains the network that finds the wall of the skull's cavity, on rays simulated from whole-head label maps.
# This config runs alone; it is no overlay. Its models/model.pt is shipped as the asset wall_finder.pt.
data_dir: null
output_dir: null
head_count: 16  # the first maps by name
steps: 2000
seed: 0

bundle_root: {_target_: scripts.bundle_root}
initialize: ["$monai.utils.set_determinism(@seed)"]
network: {_target_: scripts.intracranial.WallFinder}
walls: {_target_: scripts.cavities.read_walls, data_dir: "@data_dir", count: "@head_count"}
trainer:
  _target_: brainbundles.training.trainer.Trainer
  network: "@network"
  samples: {_target_: scripts.cavities.SimulatedWalls, walls: "@walls"}
  loss: {_target_: scripts.cavities.wall_loss, _mode_: callable}
  optimizer: {_target_: torch.optim.Adam, params: $@network.parameters(), lr: 0.005}
  steps: "@steps"
  batch_size: 2
  seed: "@seed"
  precision: float32
  output_dir: "@output_dir"
  device: {_target_: brainbundles.networks.device.choose_device, name: cpu}
run: ["$@trainer.run()"]
