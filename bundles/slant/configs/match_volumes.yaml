# An overlay on train.yaml, for --fine-tune. It takes no steps, but shifts the logits of small nuclei until their
# volumes over the labelled scans are the true ones. The pallidum is left out: see the model card.
matched_ids: [23, 30, 31, 32, 36, 37, 47, 48, 57, 58, 59, 60, 61, 62, 69, 75, 76]
run:
  - _target_: scripts.volume_bias.match_volumes
    network: "@network"
    weights: "@initial_weights"
    inferer: "@inferer"
    subjects: "@subjects"
    table: "@label_table"
    ids: "@matched_ids"
    output_dir: "@output_dir"
