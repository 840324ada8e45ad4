# An overlay on train.yaml: max pooling in place of the downsampling convolutions.
max_pooling: true
