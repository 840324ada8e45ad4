from brainbundles.kernels.threads import on_threads, pieces
