from brainbundles.atlas.hierarchy import LEVELS, at_level, merge_labels, merged_channels
