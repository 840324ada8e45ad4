# Calibrates the centiles to one model's volumes, from its results for healthy people: see docs/centiles.md.
# This config runs alone; it is no overlay. Its calibration.json and curves.json are shipped in scripts/centiles/.
results_dir: null
output_dir: null
reference_dir: null  # the reference's tables; without them the shipped curves serve

bundle_root: {_target_: scripts.bundle_root}
structures: {_target_: brainbundles.assets.find_label_table, bundle_root: "@bundle_root", name: structures.tsv}
calibration:
  _target_: scripts.centiles.calibration.calibrate
  results_dir: "@results_dir"
  output_dir: "@output_dir"
  table: "@structures"
  reference_dir: "@reference_dir"
run: ["@calibration"]
