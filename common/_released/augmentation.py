from brainbundles.training.augmentation import Augmentation, View, channels_at
