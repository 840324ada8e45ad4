# An overlay on train.yaml: a quarter of the scans keep their labels.
labelled_share: 1/4
