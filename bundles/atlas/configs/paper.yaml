# An overlay on train.yaml: Elastix alone aligns the scans, as in the paper.
rounds: []
