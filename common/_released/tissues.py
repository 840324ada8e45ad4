from brainbundles.training.tissue_reference import TISSUES, TissueReference, tissue_of_channels
