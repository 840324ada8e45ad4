from brainbundles.training.acquisition import change_contrast, loose_mask, rescan, sinus_zone, surround
