from brainbundles.io.itk_bridge import require_itk, to_itk
