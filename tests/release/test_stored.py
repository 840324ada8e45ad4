"""Files that version 0.1.0 wrote, as `pin.py` keeps them."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import pytest

from brainbundles.io.results.record import read_record
from brainbundles.io.tables.rows import read_table

from ..bundles.command import command
from ..phantom import agreement

RESULT = Path("results/a_desc-emmrf_dseg.nii.gz")


@pytest.fixture(autouse=True)
def _in_a_users_folder(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("0.1.0.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("bundle", ["./em_mrf", "em_mrf"])
def test_its_result_is_read_into_the_cohorts_table_and_not_made_again(bundle, capsys):
    record, written = json.loads(Path("results/a_desc-emmrf_dseg.json").read_text()), RESULT.stat().st_mtime_ns
    assert (
        read_record(Path("results/a_desc-emmrf_dseg.json"))["volumes_mm3"]["labels"] == record["volumes_mm3"]["labels"]
    )
    shutil.copy("scans/a_T1w.nii.gz", "scans/b_T1w.nii.gz")
    is_its_own = bundle == "./em_mrf"  # a newer version of the bundle would make it again
    assert command("run", bundle, "scans" if is_its_own else "scans/b_T1w.nii.gz", "-o", "results") == 0
    assert ("1 done before" in capsys.readouterr().out) == is_its_own and RESULT.stat().st_mtime_ns == written
    table = Path("results/desc-emmrf_cohort.tsv")
    for name, volume in record["volumes_mm3"]["labels"].items():
        assert float(read_table(table, ["brain_mask"])[0][name.lower()]) == pytest.approx(volume)


def test_a_newer_bundle_makes_its_result_again_with_the_present_checks():
    labels = nib.load(RESULT).get_fdata()
    assert command("run", "em_mrf", "scans", "-o", "results") == 0
    assert "least_contrast" in Path("results/a_desc-emmrf_dseg.json").read_text()
    assert agreement(nib.load(RESULT).get_fdata(), labels) > 0.99
