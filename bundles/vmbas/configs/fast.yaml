# An overlay on inference.json: one pass of the network, as in the paper.
refinement_steps: [0, 0, 0]
likelihood_weight: 1.0
