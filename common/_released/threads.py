from brainbundles.kernels.threads import Item, Result, on_threads, pieces
