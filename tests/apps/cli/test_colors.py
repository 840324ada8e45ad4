import shlex
import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest

from brainbundles.assets import ASSETS
from brainbundles.io.tables.rows import read_label_table

ODD = 'index\tname\tcolor\n1\t7\t#010203\n2\tan "eye" #1\t#ff0000\n3\tan eye 1\t#00ff00\n300\tHirn, außen\t#0000ff\n'


def test_each_bundle_of_a_folder_gets_its_three_tables(command, toy, make_scan, tmp_path):
    out = tmp_path / "out"
    assert command("run", toy, make_scan("a.nii"), make_scan("b.nii", 5), "-o", out).status == 0
    (out / "deep").mkdir()
    shutil.copy(ASSETS / "structures.tsv", out / "deep/a_desc-slant_dseg.tsv")
    ended = command("colors", out)
    assert ended.status == 0 and len(ended.out.splitlines()) == 6
    assert (out / "desc-toycuts_lut.txt").read_text().splitlines()[-1].startswith("300 ")
    assert "47 Right_Hippocampus 232 213 49 0" in (out / "desc-slant_lut.txt").read_text().splitlines()
    assert "47 Right_Hippocampus 232 213 49 255" in (out / "desc-slant_slicer.ctbl").read_text().splitlines()
    assert '47 232 213 49 1 1 1 "Right Hippocampus"' in (out / "desc-slant_itksnap.label").read_text().splitlines()


def test_odd_names_keep_the_number_of_columns(command, tmp_path):
    (tmp_path / "odd.tsv").write_text(ODD, "utf-8")
    assert command("colors", tmp_path / "odd.tsv").status == 0
    for name, columns in {"odd_lut.txt": 6, "odd_slicer.ctbl": 6, "odd_itksnap.label": 8}.items():
        assert [len(shlex.split(line)) for line in (tmp_path / name).read_text("utf-8").splitlines()] == [columns] * 5


@pytest.mark.skipif(not shutil.which("labelconvert"), reason="MRtrix is not installed")
@pytest.mark.parametrize("text", [ODD, (ASSETS / "structures.tsv").read_text()], ids=["odd", "structures"])
def test_labelconvert_tells_every_label_from_the_others(command, tmp_path, text):
    (tmp_path / "a.tsv").write_text(text, "utf-8")
    assert command("colors", tmp_path / "a.tsv").status == 0
    labels = np.tile(read_label_table(tmp_path / "a.tsv").channel_ids, (2, 2, 1)).astype("i2")
    nib.save(nib.Nifti1Image(labels, np.eye(4)), tmp_path / "a.nii")
    subprocess.run(["labelconvert", "-quiet", "a.nii", "a_lut.txt", "a_lut.txt", "b.nii"], cwd=tmp_path, check=True)
    assert np.array_equal(nib.load(tmp_path / "b.nii").dataobj, labels)


def test_no_results_or_results_with_different_labels_are_refused(command, tmp_path):
    ended = command("colors", tmp_path)
    assert ended.status and "holds no result" in ended.errors[0]
    (tmp_path / "a_desc-gab_dseg.tsv").write_text(ODD, "utf-8")
    shutil.copy(ASSETS / "tissues.tsv", tmp_path / "b_desc-gab_dseg.tsv")
    ended = command("colors", tmp_path)
    assert ended.status and "b_desc-gab_dseg.tsv: has other labels than" in ended.errors[0]
    assert len(list(tmp_path.iterdir())) == 2
