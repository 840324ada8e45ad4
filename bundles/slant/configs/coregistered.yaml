# An overlay on train.yaml, after any_contrast.yaml: also trains on real scans of other contrasts.
# Their labels are those that initial_weights give the T1 scan of the same head.
coregistered_dir: null
samples::real_share: 0.1  # of the patches
samples::real:
  _target_: scripts.coregistered.model_labelled
  folder: "@coregistered_dir"
  network: "@network"
  preprocessing:
    _target_: Compose
    transforms:
      - _target_: brainbundles.transforms.ReadScand
      - _target_: brainbundles.transforms.ZeroBackgroundd
      - {_target_: brainbundles.transforms.FindBraind, margin: "@mask_margin"}
      - {_target_: brainbundles.contrasts.recognition.RecogniseContrastd, known: $list(@contrasts)}
      - _target_: brainbundles.contrasts.intensities.InvertBrightFluidd
      - {_target_: brainbundles.transforms.AlignToAtlasd, given: true}
      - _target_: brainbundles.contrasts.intensities.NormaliseAnyContrastd
  inferer:
    _target_: brainbundles.tiles.joined_tiles.JoinedTileInferer
    tiling: "@tiling"
    mirror_channels: $@label_table.mirror_channels
