# An overlay on train.yaml: the paper's recipe. The bundle that it makes takes the network's outputs as they are.
steps: 4200  # 30 epochs of 140 volumes
learning_rate: 0.0001
constant_rate: true
optimizer: {_target_: torch.optim.Adam, params: $@network.parameters(), lr: "@learning_rate"}
augment: false
variance_tie: 0.0
refinement_steps: [0, 0, 0]
likelihood_weight: 1.0
