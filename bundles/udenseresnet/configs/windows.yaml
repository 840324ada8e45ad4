# An overlay on inference.json: the paper's windows of 64³ voxels at stride 16, which take minutes on a CPU.
inferer: {_target_: scripts.inferer.WindowInferer, side: 64, stride: 16}
