# An overlay on inference.json: the atlas under the affine alignment alone.
registration_steps: [0, 0, 0]
likelihood_weight: 0
