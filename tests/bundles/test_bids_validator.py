"""The official validator on all that the 3D bundles write."""

import json

import numpy as np

from brainbundles.bundle.finding import read_metadata, shipped_bundles

from ..bids_validator import describe, validator_errors
from ..phantom import save
from ..tissue_phantom import GRID, brain, raw_head
from .command import command

OPTIONS = {
    "atlas": ["--overlay", "affine", "--set", "save_deformation=true"],
    "vmbas": ["--overlay", "fast", "--set", "save_deformation=true"],
    "slant": ["--overlay", "fast", "--set", "thickness=true"],
}
BUNDLES = [
    name
    for name, root in shipped_bundles().items()
    if len(read_metadata(root)["network_data_format"]["inputs"]["image"]["spatial_shape"]) == 3
    and not name.startswith(("dense_", "lesions"))  # which has no use for a T1
    and "scans_per_result" not in read_metadata(root)  # its own tests validate it
]


def test_the_output_of_every_3d_bundle_is_valid(tmp_path):
    dataset, out = describe(tmp_path / "bids"), tmp_path / "out"
    save(dataset / "sub-01/ses-1/anat/sub-01_ses-1_T1w.nii.gz", raw_head(), GRID.affine)
    for name in BUNDLES:
        assert command("bids", dataset, out, "participant", "--bundle", name, *OPTIONS.get(name, ())) == 0, name
    assert command("bids", dataset, out, "group") == 0
    assert len([*out.rglob("*_dseg.nii.gz")]) == len(BUNDLES) >= 11 and len([*out.rglob("*_xfm.nii.gz")]) == 2
    assert validator_errors(out) == []
    assert json.loads(next(out.rglob("*_desc-gabdenoise_T1w.json")).read_text()) == {"SkullStripped": False}


def test_a_stripped_scan_is_said_to_be_so(tmp_path):
    assert command("run", "gab_denoise", save(tmp_path / "a.nii", brain(), GRID.affine), "-o", tmp_path) == 0
    assert json.loads((tmp_path / "a_desc-gabdenoise_T1w.json").read_text()) == {"SkullStripped": True}


def test_slants_output_for_t2_and_flair_is_valid(tmp_path):
    dataset, out = describe(tmp_path / "bids"), tmp_path / "out"
    for suffix, levels in (("T2w", (1800, 900, 600)), ("FLAIR", (150, 900, 700))):
        save(dataset / f"sub-01/anat/sub-01_run-1_{suffix}.nii.gz", brain(levels=levels).astype(np.int16), GRID.affine)
    assert command("bids", dataset, out, "participant", *OPTIONS["slant"], "--set", "contrast=all") == 0
    names = sorted(path.name for path in out.rglob("*_dseg.nii.gz"))
    assert names == [f"sub-01_acq-{suffix}_run-1_desc-slant_dseg.nii.gz" for suffix in ("FLAIR", "T2w")]
    assert validator_errors(out) == []
