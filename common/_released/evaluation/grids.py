from brainbundles.core.same_grid import on_reference_grid
