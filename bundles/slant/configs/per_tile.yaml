# A network for each tile; right tiles are mirrored onto left ones, and medial tiles onto themselves.
# Each may start from a single model (--fine-tune, or initial_weights). After single.yaml, they are the paper's.
per_tile: true
