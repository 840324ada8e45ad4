import json
from pathlib import Path

import numpy as np
from monai.transforms import Compose

from brainbundles.core.label_table import Label, LabelTable
from brainbundles.core.scan import Scan
from brainbundles.transforms import CollectResultd
from brainbundles.transforms.volume import to_image


def test_monai_labels_own_app_gets_channels_on_the_scans_grid_and_doubts_as_json():
    labels, affine = np.array([[[0, 48, 7]]], np.int16), np.diag([2.0, 3, -4, 1])
    data = {"scan": Scan(Path("a.nii"), labels, affine), "doubts": ("Odd.",), "image_path": "a.nii"}
    data |= {"pred": to_image(labels, affine), "mask": to_image(labels > 0, affine)}
    collect = CollectResultd(LabelTable((Label(48, "A", "#000000"), Label(7, "B", "#000000"))))
    assert np.array_equal(collect(data)["result"].labels, labels)

    reply = collect(data | {"model": "a", "description": None})
    assert reply["pred"].flatten().tolist() == [0, 1, 2] and np.array_equal(reply["pred"].affine, affine)
    assert json.loads(json.dumps(reply["result"])) == {"qc": {"status": "doubtful", "reasons": ["Odd."]}}


def test_doubts_travel_with_the_image_whose_metadata_monai_deploy_passes_on(caplog):
    labels, affine = np.array([[[0, 7]]], np.int16), np.eye(4)
    data = {"scan": Scan(Path("a.nii"), labels, affine), "doubts": ("Odd.",), "image": to_image(labels, affine)}
    data |= {"pred": to_image(labels, affine), "mask": to_image(labels > 0, affine)}
    Compose([CollectResultd(LabelTable((Label(7, "B", "#000000"),)))])(data)
    assert data["image"].meta["qc"] == {"status": "doubtful", "reasons": ["Odd."]} and "Odd." in caplog.text
