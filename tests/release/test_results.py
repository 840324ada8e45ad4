"""A result with thickness that version 0.2.0 wrote, as `pin.py` keeps it."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from brainbundles.io.tables.rows import read_table

from ..bundles.command import command

OLD = "results/a_desc-slant_"


@pytest.fixture(autouse=True)
def _in_a_users_folder(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("0.2.0.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)


def rows():
    return {row["scan"]: row for row in read_table("results/desc-slant_cohort.tsv", ["scan"])}


def test_its_measures_and_missing_rows_stay_in_the_table(contents):
    Path("results/desc-slant_cohort.tsv").write_text("scan\tqc_status\tqc_reasons\nsub-9\tmissing\thas no T1w scan\n")
    Path("b.nii").write_text("no image")
    before = {name: content for name, content in contents(Path("results")).items() if name.startswith("a_")}
    assert command("run", "slant", "b.nii", "-o", "results") == 1
    assert before.items() < contents(Path("results")).items() and rows()["sub-9"]["qc_status"] == "missing"
    for table, column, ending in (("volumes", "volume_mm3", ""), ("thickness", "thickness_mm", " (thickness)")):
        for row in read_table(f"{OLD}{table}.tsv", [column]):
            assert rows()["a"][row["name"].lower() + ending] == row[column]


def test_its_corrections_count_and_what_is_replaced_is_kept():
    image, thickness = nib.load(f"{OLD}dseg.nii.gz"), Path(f"{OLD}thickness.tsv").read_bytes()
    labels = np.where(image.get_fdata() == 48, 0, image.get_fdata())
    nib.save(nib.Nifti1Image(labels, image.affine), f"{OLD}dseg.nii.gz")
    assert command("run", "slant", "scans/a_T1w.nii.gz", "-o", "results", "--set", "thickness=false") == 0
    volumes = {row["index"]: float(row["volume_mm3"]) for row in read_table(f"{OLD}volumes.tsv", ["index"])}
    assert volumes["48"] == 0 < volumes["47"] and np.array_equal(nib.load(f"{OLD}dseg.nii.gz").get_fdata(), labels)
    assert Path("results/.replaced/a_desc-slant/1/a_desc-slant_thickness.tsv").read_bytes() == thickness
