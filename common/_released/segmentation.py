from brainbundles.core.segmentation import Segmentation
