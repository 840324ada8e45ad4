from brainbundles.atlas.registration import Alignment, icbm152, register
