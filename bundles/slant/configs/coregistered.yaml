# An overlay on train.yaml, after any_contrast.yaml: also trains on real scans of other contrasts.
# Their labels are those that initial_weights give the T1 scan of the same head.
coregistered_dir: null
samples::real_share: 0.1  # of the patches
samples::real: $@teacher.label(@coregistered_dir, ['*'])
