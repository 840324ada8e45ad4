from brainbundles.training.own_bundle import OWN_TABLE, check_destination, copy_bundle, list_labels
