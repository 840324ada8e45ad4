from brainbundles.networks.voxel_head import Head, Scorer
