from brainbundles.methods.denoising import denoise, noise_level, patches_of
