from brainbundles.core.grid import MNI_BOX, Grid, resample, resample_mean
