# The paper's single model with spatial location. The default is this, and the atlas prior.
location: true
prior: false
