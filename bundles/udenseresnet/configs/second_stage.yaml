# An overlay on train.yaml: the second stage of model.pt, with more old brains and a lower rate.
steps: 1400
seed: 1
learning_rate: 0.004
old: 0.6
