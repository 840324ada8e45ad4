from brainbundles.networks.device import autocast, choose_device
