# An overlay on train.yaml, after match_volumes.yaml: first takes a weighted mean with the weights of an earlier stage.
earlier_weights: null
earlier_share: 0.4
run::0::network:
  _target_: scripts.network.blended
  network: "@network"
  weights: "@earlier_weights"
  share: "@earlier_share"
# Without the putamen and the optic chiasm, which matching makes too small in other scans.
matched_ids: [23, 30, 31, 32, 36, 37, 47, 48, 59, 60, 61, 62, 75, 76]
# After the third stage's very wide ventricles, they take too much of a dark lesion beside them.
run::0::shifts: [[51, -0.25], [52, -0.25]]
