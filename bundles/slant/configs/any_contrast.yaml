# An overlay on train.yaml: simulates other T1 sequences, T2, FLAIR and proton density from the labelled T1 scans.
contrasts: {T1w: 0.62, T2w: 0.16, FLAIR: 0.18, PDw: 0.04}  # the share of the patches in each
samples::ordinary: 0.55  # the share of those in T1 that are research MPRAGE
learning_rate: 0.007
# A long run learns 15 brains by heart, unless they are warped more and the weights decay faster.
samples::warp: 1.6
optimizer::decay: 0.06
