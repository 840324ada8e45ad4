from brainbundles.training.adam import Adam
