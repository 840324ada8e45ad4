"""A bundle for the tests. A scan's name chooses a fault: `buggy` raises, and `fatal` ends the process."""

import os
from pathlib import Path

import torch

from brainbundles.core.label_table import Label, LabelTable
from brainbundles.core.segmentation import Segmentation
from brainbundles.io.read import read_scan

TABLE = LabelTable((Label(1, "Left rind", "#ff0000", group="Fruit"), Label(300, "=Core", "#00ff00", group="Fruit")))


def bundle_root():
    return str(Path(__file__).resolve().parents[1])


class Cuts(torch.nn.Module):
    def __init__(self, shift):
        super().__init__()
        if shift < 0:
            raise ValueError("shift must not be negative")
        self.shift = shift
        self.register_buffer("cuts", torch.zeros(2))

    def forward(self, image):
        return torch.bucketize(image.contiguous(), self.cuts + self.shift)


class Read:
    def __init__(self, gain):
        self.gain = gain

    def __call__(self, data):
        scan = read_scan(data["image"])
        if "buggy" in scan.path.name:
            raise ZeroDivisionError("a fault\nof the bundle")
        if "fatal" in scan.path.name:
            os._exit(9)
        return {"scan": scan, "image": torch.tensor(scan.data.copy())[None] * self.gain}


class Measure:
    table = TABLE

    def __call__(self, data):
        labels = torch.tensor(TABLE.channel_ids)[data["pred"][0]].numpy()
        doubts = () if (labels == 300).any() else ("No core was found.",)
        measures = {"share": float((labels > 0).mean()), "undefined": float("nan")}
        return {"result": Segmentation(data["scan"], labels, labels > 0, TABLE, doubts, measures)}
