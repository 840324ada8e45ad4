# An overlay on train.yaml, after any_contrast.yaml, for one process: more real scans, model-labelled by
# initial_weights; pairs of contrasts that must agree; and poorer scans.
real_dir: null
unlabelled: ["unlabelled/*"]  # healthy T1 scans, from which any contrast is simulated
visits: ["coregistered/train/*", "clinical/sub-03_ses-2_*", "clinical/sub-19_ses-2_*", "lesions/train/sub-P39_*"]
shapes_dir: null  # lesion masks in MNI space
steps: 1200
batch_size: 2
patch_shape: [80, 112, 96]
learning_rate: 0.004
dropout: 0.1
seed: 23
contrasts: {T1w: 0.72, T2w: 0.1, FLAIR: 0.15, PDw: 0.03}
teacher::poses: 3
teacher::others: 0.5
samples::voxels: 28000
samples::ordinary: 0.62
samples::taught: $@teacher.label(@real_dir, @unlabelled)
samples::taught_share: 0.33
samples::real: $@teacher.label(@real_dir, @visits)
samples::real_share: 0.03
samples::twins: 0.28
samples::real_twins: 0.4
samples::hard: 0.25
samples::shapes: {_target_: brainbundles.synthesis.lesion_shapes.read_shapes, folder: "@shapes_dir"}
trainer::loss: {_target_: scripts.agreement.with_agreement, _mode_: callable, loss: "@loss", weight: 0.5}
