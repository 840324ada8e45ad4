from brainbundles.core.bias_field import class_means, fit_bias
