import numpy as np
import pytest

from brainbundles.core.scan import Scan
from brainbundles.errors import InputError, UsageError
from brainbundles.label.models import find_models
from brainbundles.label.painting import complete
from brainbundles.label.tuning import Submission, fine_tune, labels_for, progress
from brainbundles.training.tissue_reference import TISSUES

from ...phantom import save
from ...tissue_phantom import GRID, brain, grey_and_white_dice, tissues


def named(*names):
    return [{"name": name, "idx": number} for number, name in enumerate(names, 1)]


@pytest.mark.parametrize(
    ("label_info", "expected"),
    [
        (None, [0, 1, 2, 3]),
        (named("Lesion", "white matter", "Grey matter"), [0, 0, 3, 2]),
        (named("Brain", "Cortex", "White matter"), "only 1 of the model's 3 labels"),
    ],
)
def test_submitted_labels_go_by_their_names(label_info, expected, tmp_path):
    scan = Scan(tmp_path / "scan.nii", brain(), GRID.affine)
    submission = Submission("a", scan.path, save(tmp_path / "a.nii", tissues(), GRID.affine), label_info)
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            labels_for(TISSUES, submission, scan)
    else:
        assert np.array_equal(labels_for(TISSUES, submission, scan), np.array(expected)[tissues()])


def test_labels_that_another_models_segment_has_covered_are_refused(tmp_path):
    labels = tissues().copy()
    labels[20:][labels[20:] > 0] = 4
    submission = Submission("a", tmp_path, save(tmp_path / "a.nii", labels, GRID.affine))
    with pytest.raises(InputError, match="labels that the model lacks"):
        labels_for(TISSUES, submission, Scan(tmp_path, brain(), GRID.affine))


@pytest.mark.parametrize(
    ("options", "words"), [({}, "submit one first"), ({"steps": 0}, "above 0"), ({"steps": "many"}, "a whole number")]
)
def test_a_training_that_cannot_start_says_why_and_changes_no_model(options, words, tmp_path):
    model = find_models(["slant"], tmp_path)["slant"]
    with pytest.raises(UsageError, match=words):
        fine_tune(model, [], options)
    assert words in progress(model)["error"] and model.current() == model.root


def test_the_background_brush_competes_and_is_no_label(tmp_path):
    gab, scan = find_models(["gab"], tmp_path)["gab"], save(tmp_path / "scan.nii", brain(), GRID.affine)
    painted = np.zeros_like(tissues())
    painted[15:32, 25:45, 25:45] = tissues()[15:32, 25:45, 25:45]
    path = save(tmp_path / "painted.nii", painted, GRID.affine)
    label_info = named("background_scribbles", "Grey matter", "foreground_scribbles", "Myelin")
    result = complete(gab, scan, path, label_info, "Myelin", TISSUES)
    assert [(label.index, label.name) for label in result.table] == [(2, "Grey matter"), (4, "Myelin")]
    assert result.table.labels[0].color == TISSUES.labels[1].color
    assert set(np.unique(result.labels)) == {0, 2, 4} and not result.labels[painted == 1].any()
    assert grey_and_white_dice(result.labels, (2, 4)) > 0.8

    with pytest.raises(InputError, match=r"empty\.nii: nothing is painted"):
        complete(gab, scan, save(tmp_path / "empty.nii", painted * 0, GRID.affine), label_info)
