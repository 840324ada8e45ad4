# An overlay on train.yaml, for scans that are not T1-weighted. Use it with --fine-tune.
any_contrast: true
separate_groups: []  # under bright CSF, a Gaussian for the caudate alone slips into a wide ventricle
steps: 200
shades: 1  # they rank the brightness of a T1 atlas, and cost Dice on T2
likelihood_weight: 1.0
