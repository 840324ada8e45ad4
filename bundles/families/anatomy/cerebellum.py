"""Telling a brain whose cerebellum was stripped off with the skull."""

from functools import cache

import numpy as np
from scipy import ndimage

from brainbundles.assets import ASSETS, find_label_table
from brainbundles.atlas.registration import icbm152, register


@cache
def _cerebrum() -> np.ndarray:
    """The template without its cerebellum, and with half of its brain stem, which tools keep or remove."""
    table = find_label_table(".", "structures.tsv")
    with np.load(ASSETS / "priors.npz") as atlas:
        ids, priors = atlas["ids"], atlas["priors"]
    cerebellum, stem, above = (
        ndimage.gaussian_filter(priors[np.isin(ids, [label.index for label in table if is_in(label)])].sum(0, "f4"), 2)
        for is_in in (
            lambda label: label.group == "Cerebellum",
            lambda label: label.parcel == "Brain stem",
            lambda label: label.group != "Cerebellum" and label.parcel != "Brain stem",
        )
    )
    return icbm152() * np.array([0, 0.5, 1], np.float32)[np.argmax([cerebellum, stem, above], 0)]


def lacks_cerebellum(mask: np.ndarray, affine: np.ndarray) -> bool:
    """Does the shape of `mask` fit a cerebrum well, and better than a whole brain?

    The usual alignment cannot tell, since it tilts and stretches a cerebrum until it fills the template.
    """
    shape = mask.astype(np.float32)
    fit = register(shape, affine, _cerebrum).correlation
    return fit > 0.87 and fit > register(shape, affine).correlation + 0.02
