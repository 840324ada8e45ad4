# An overlay on train.yaml, after any_contrast.yaml and third_stage.yaml. Networks that were trained apart make different
# errors, so their vote is a better teacher than any one of them.
colleagues: []  # their weights
label_maps: ["head_labels/head-0*", "head_labels/head-1[0-6]*"]  # in real_dir, with FreeSurfer's ids
steps: 2000
learning_rate: 0.005
dropout: 0.05
seed: 24
contrasts: {T1w: 0.76, T2w: 0.09, FLAIR: 0.13, PDw: 0.02}
drawn: {_target_: scripts.drawn_scans.draw_scans, folder: "@real_dir", patterns: "@label_maps", output_dir: "@output_dir"}
teacher::colleagues: "@colleagues"
samples::taught: $@teacher.label(@real_dir, @unlabelled) + @teacher.label(@drawn, ["*"])
samples::taught_share: 0.6
samples::ordinary: 0.7
samples::lesions: 0.5
samples::twins: 0.22
samples::hard: 0.15
samples::warp: 1.4
trainer::loss::weight: 0.8
