# An overlay on train.yaml: half of the scans keep their labels.
labelled_share: 1/2
