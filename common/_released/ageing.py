from brainbundles.training.ageing import Kinds, darken_white, height_above_white, lacunes, thin_cortex, ventricle_flow
