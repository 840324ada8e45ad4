from brainbundles.atlas.probabilistic import FORMAT_VERSION, WHITE, Atlas, atlas_weights, read_atlas
