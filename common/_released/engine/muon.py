from brainbundles.training.muon import Muon, orthogonalise
