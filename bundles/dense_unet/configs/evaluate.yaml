# An overlay on inference.json: Dice and biomarker error on the labelled series of data_dir.
data_dir: "@dataset_dir"
run:
  - _target_: brainbundles.dense.validation.validate
    data_dir: "@data_dir"
    output_dir: "@output_dir"
    pipeline:
      _target_: brainbundles.engine.pipeline.Pipeline
      device: "@device"
      network: "@network"
      preprocessing: "@preprocessing"
      inferer: "@inferer"
      postprocessing: "@postprocessing"
