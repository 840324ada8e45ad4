from brainbundles.training.sampled_losses import dice_loss, sampled_loss
