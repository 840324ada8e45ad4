# An overlay on train.yaml: the recipe of ibsr18.pt. It starts from the default weights.
initial_weights: {_target_: brainbundles.networks.weights.find_weights, bundle_root: "@bundle_root", checkpoint: model.pt}
steps: 4800
spacing: [0.94, 1.5, 0.94]
filled: false
standardise: true
learning_rate: 0.005
patch_shapes: [[48, 48, 48], [64, 32, 64], [80, 32, 48], [48, 32, 80], [48, 64, 32], [32, 64, 48]]
focus: 0.4
deep: 0.2
loose: 0.0
old: 0.0
rescanned: 0.12
