from brainbundles.networks.weights import (
    FORMAT_VERSION,
    find_weights,
    load_weights,
    read_weights,
    save_weights,
    save_whole,
)
