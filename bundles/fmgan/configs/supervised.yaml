# An overlay on train.yaml: the same network on the labelled scans alone, with no generator.
trained_networks: "@network"
samples: "@patches"
loss: "@labelled_loss"
