# An overlay on inference.json: the mean absolute change between the rescans of data_dir, with a session for each scan.
data_dir: "@dataset_dir"
run:
  - _target_: scripts.rescans.score_rescans
    pipeline:
      _target_: brainbundles.engine.pipeline.Pipeline
      device: "@device"
      network: "@network"
      preprocessing: "@preprocessing"
      inferer: "@inferer"
      postprocessing: "@postprocessing"
    search: "@search"
    data_dir: "@data_dir"
    output_dir: "@output_dir"
    contrast: "@contrast"
