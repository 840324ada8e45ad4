# An overlay on train.yaml: the recipe of the files in common/assets. See the README there.
mask_margin: 2.0
n4: false
registration: {_target_: scripts.demons.Demons, steps: [30, 15]}
rounds: []
+run:
  - _target_: scripts.assets.save_assets
    subjects: "@subjects"
    places: "@places"
    table: "@label_table"
    output_dir: "@output_dir"

# `--run_id target` makes the target of all alignment.
icbm152_file: null
target: {_target_: scripts.assets.save_target, icbm152_file: "@icbm152_file", output_dir: "@output_dir"}
