"""Steps that do not depend on the paint, and are not repeated when one process is given the same scan again."""

import hashlib
import pickle
from collections.abc import Hashable
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from monai.data import MetaTensor

from brainbundles.core.scan import Scan
from brainbundles.transforms import crop, tissues
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data

from .transforms import Denoised as PlainDenoised

_PAINT = ("painted", "table")
_KEPT = 2  # results of each step: the scan's, and the atlas's


def _digest(*values: Any) -> bytes:
    digest = hashlib.sha256()
    for value in values:
        if isinstance(value, Scan):
            digest.update(_digest(value.data, vars(replace(value, path=Path())) | {"data": None}))
        elif isinstance(value, MetaTensor):
            digest.update(_digest(value.numpy(), value.affine.numpy()))
        elif isinstance(value, np.ndarray):
            digest.update(repr((value.shape, value.strides, value.dtype)).encode())
            digest.update(value.ravel("K").data)
        else:
            digest.update(pickle.dumps(value))
    return digest.digest()


class Remembering(KeyedTransform):
    """The first base of a step whose result follows from its arguments and the data, whatever is painted."""

    found: ClassVar[dict[bytes, dict[Hashable, Any]]]

    def __init_subclass__(cls) -> None:
        cls.found = {}

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.arguments = repr((arguments, named))

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        names = [name for name in data if name not in _PAINT]
        key = _digest(self.arguments, names, *(data[name] for name in names))
        if (known := self.found.get(key)) is not None:
            return {**data, **deepcopy(known)}
        result = super().__call__(data)
        self.found[key] = deepcopy({name: value for name, value in result.items() if value is not data.get(name)})
        for oldest in list(self.found)[:-_KEPT]:
            self.found.pop(oldest, None)  # another thread may have been first
        return result


class MaskBraind(Remembering, crop.MaskBraind):
    def __call__(self, data: Data) -> dict[Hashable, Any]:
        # A mask's file may have been edited since.
        return crop.MaskBraind.__call__(self, data) if self.path else super().__call__(data)


class CheckT1d(Remembering, tissues.CheckT1d):
    pass


class CorrectBiasd(Remembering, crop.CorrectBiasd):
    pass


class Denoised(Remembering, PlainDenoised):
    pass
