"""What training refuses, since it would lose a model or learn something else than the user means."""

import numpy as np
import pytest

from brainbundles.assets import ASSETS
from brainbundles.bundle.finding import shipped_bundles
from brainbundles.core.label_table import LabelTable
from brainbundles.core.scan import Scan
from brainbundles.engine.fitting import fit_and_save
from brainbundles.errors import InputError, UsageError
from brainbundles.io.tables.rows import read_label_table
from brainbundles.levels import at_level
from brainbundles.training.subjects import read_reference

from ....dense_phantom import simulated
from ....phantom import save

STRUCTURES = read_label_table(ASSETS / "structures.tsv")
FREESURFER = np.resize(np.array([2, 3, 4, 11, 41, 42, 49, 1024], np.int16), (32, 32, 32))


@pytest.mark.parametrize(
    "table", [STRUCTURES, at_level(STRUCTURES, "groups", True), read_label_table(ASSETS / "tissues.tsv")]
)
def test_other_ids_than_a_shipped_tables_are_refused_and_a_users_table_picks_its_own(table, tmp_path):
    path, scan = save(tmp_path / "a.nii", FREESURFER, np.eye(4)), Scan(tmp_path, FREESURFER, np.eye(4))
    with pytest.raises(InputError, match="% of its labelled voxels have ids that the bundle's table lacks"):
        read_reference(path, scan, table)
    own = LabelTable(tuple(label for label in STRUCTURES if label.index == 49))
    assert np.array_equal(read_reference(path, scan, own), 49 * (FREESURFER == 49))


@pytest.mark.parametrize(
    "name", ["slant", "atlas", "udenseresnet", "em_mrf", "gab", "gardens2", "plasom", "dense_atlas", "dense_unet"]
)
def test_a_scan_without_labels_is_refused_by_name(name, command, tmp_path):
    for stem in ("a", "b"):
        simulated(0, shape=(66, 60), pixel=3.0, gates=2).save(tmp_path / "data" / stem)
    (tmp_path / "data/b_dseg.nii.gz").unlink()
    ended = command("train", name, tmp_path / "data", "-o", tmp_path / "own")
    assert ended.status == 1 and "labels: b.nii;" in ended.errors[-1]
    assert "@skip_unlabelled" in (shipped_bundles()[name] / "configs/train.yaml").read_text()


def test_a_fit_replaces_no_model(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models/model.pt").touch()
    with pytest.raises(UsageError, match="holds a finished model"):
        fit_and_save(None, tmp_path)
