# An overlay on train.yaml, for scans that are not T1-weighted. Use it with --fine-tune.
any_contrast: true
separate_groups: []  # under bright CSF, a Gaussian for the caudate alone slips into a wide ventricle
steps: 200
