# The paper's method and parameters: all features count alike, and the centroids come from the priors alone.
bias_degree: 0
brightest: 1000.0
weigh_features: false
prior_weight: 0.01
refinements: 0
balance: 0.0
sum_nodes: false
