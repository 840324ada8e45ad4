# An overlay on train.yaml: simulates other T1 sequences, T2, FLAIR and proton density from the labelled T1 scans.
contrasts: {T1w: 0.5, T2w: 0.2, FLAIR: 0.24, PDw: 0.06}  # the share of the patches in each
learning_rate: 0.007
