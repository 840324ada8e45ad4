import json

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from scipy.io import savemat

from brainbundles import segment
from brainbundles.bundle.opening import run_config
from brainbundles.errors import InputError, UsageError
from brainbundles.io.tables.rows import read_table

from ...dense_background import with_background
from ...dense_phantom import FREQUENCY, least_dice, save, simulated

NOTICE = "have seen simulated motion only, are not validated on patients, and diagnose nothing"


def run(inputs, folder, bundle="dense_unet", **settings):
    run_config(bundle, ["inference"], {"input": inputs, "output_dir": folder, "encoding_frequency": "0.6", **settings})


def result_of(signal, affine):
    return segment(nib.Nifti1Image(signal, affine), "dense_unet", encoding_frequency=FREQUENCY)


def test_a_series_gives_the_files_of_the_contract(tmp_path):
    made = simulated(directions=2)
    run(made.save(tmp_path / "a"), tmp_path / "out")
    endings = ("biomarkers.tsv", "curves.tsv", "dseg.json", "dseg.nii.gz", "dseg.tsv", "report.html", "thumbnail.jpg")
    files = {path.name.removeprefix("a_desc-denseunet_"): path for path in (tmp_path / "out").glob("a_*")}
    assert files.keys() == {*endings, "volumes.tsv"}
    labels = nib.load(files["dseg.nii.gz"])
    assert labels.shape == (132, 120, 1) and np.array_equal(labels.affine, made.affine)
    assert least_dice(labels.dataobj, made.labels) > 0.86
    assert json.loads(files["dseg.json"].read_text())["qc"]["status"] == "ok"

    rows, curves = read_table(files["biomarkers.tsv"], ["region"]), read_table(files["curves.tsv"], ["gate"])
    assert [row["region"] for row in rows] == ["cerebellum", "brain_stem"] and len(curves) == 10
    report = files["report.html"].read_text()
    for index, row in enumerate(rows, 1):
        peak = float(row["peak_displacement_um"])
        assert peak == pytest.approx(1000 * made.series().peak[labels.get_fdata()[..., 0] == index].mean(), abs=0.01)
        assert peak == pytest.approx(1000 * made.series().peak[made.labels == index].mean(), rel=0.04)
        assert curves[int(row["peak_gate"]) - 1][f"{row['region']}_um"] == row["peak_of_curve_um"]
        assert f"{peak:.0f} <small>µm" in report
    assert NOTICE in report and report.count("<polyline") == 2 and report.count("data:image/jpeg") == 3


def test_without_the_encoding_frequency_nothing_is_written(tmp_path):
    with pytest.raises(UsageError, match="set encoding_frequency"):
        run(simulated().save(tmp_path / "a"), tmp_path / "out", encoding_frequency=None)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "changes",
    [
        {"motion": 0, "flow": 0, "snr": np.inf},
        {"shape": (64, 80), "pixel": 3.0, "tilt": -30, "snr": 10},
        {"shape": (200, 180), "pixel": 0.7, "gates": 1, "motion": 0.1, "descent": 10},
    ],
)
def test_other_protocols(changes):
    made = simulated(**changes)
    assert least_dice(result_of(made.signal, made.affine).labels, made.labels) > 0.82


def test_a_header_that_is_wrong_is_overruled_and_what_is_no_head_is_doubted():
    made = simulated()
    result = result_of(made.signal[::-1], made.affine)
    assert least_dice(result.labels, made.labels[::-1]) > 0.85 and "against its header" in result.doubts[0]
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(64, 64)), 3).clip(0)
    assert "not clearly found" in result_of(blobs[..., None].astype(np.complex64), made.affine).doubts[0]


def test_a_cohort_of_every_format_with_a_bad_file(tmp_path, capsys):
    made, folder = simulated(), tmp_path / "in"
    made.save(folder / "sub-1")
    save(folder / "sub-2_part-mag.nii", np.abs(made.signal), made.affine)
    save(folder / "sub-2_part-phase.nii", np.int16(np.angle(made.signal) / np.pi * 4096), made.affine)
    savemat(folder / "sub-3.mat", {"dense": np.rot90(made.signal[:, :, 0, :, 0])})
    (folder / "sub-4.nii").write_text("not an image")
    with pytest.raises(SystemExit):
        run([folder, folder / "sub-2_part-phase.nii"], tmp_path, pixel_size=1.5)
    *rows, bad = read_table(tmp_path / "desc-denseunet_cohort.tsv", ["scan"])
    assert [(row["scan"], row["qc_status"]) for row in rows] == [
        (name, "ok") for name in ("sub-1", "sub-2_part-mag", "sub-3")
    ]
    assert (
        np.ptp([float(row["brain_stem_peak_displacement_um"]) for row in rows]) < 0.5 and bad["qc_status"] == "failed"
    )
    assert NOTICE in (tmp_path / "desc-denseunet_index.html").read_text()
    run(folder, tmp_path, pixel_size=1.5, participant_label=["3"])
    assert "1 done before" in capsys.readouterr().out
    with pytest.raises(UsageError, match="name a folder of labels"):
        run(folder, tmp_path, other_labels=folder / "sub-1_dseg.nii.gz")


def test_one_pass_labels_the_slice_as_it_lies_and_doubts_one_that_is_turned_over():
    made = simulated()
    upright, turned = (
        segment(nib.Nifti1Image(signal, made.affine), "dense_unet", encoding_frequency=FREQUENCY, one_pass_mm=192)
        for signal in (made.signal, made.signal[::-1, ::-1].copy())
    )
    assert least_dice(upright.labels, made.labels) > 0.85 and not upright.doubts
    assert "slice" in [doubt.code for doubt in turned.doubts]


def test_the_papers_combination_and_a_users_own_mask(tmp_path):
    made, out = simulated(), tmp_path / "out"
    series = made.save(tmp_path / "in/a")

    def labels(desc="denseunet"):
        return nib.load(out / f"a_desc-{desc}_dseg.nii.gz").get_fdata()[..., 0]

    run(series, out, "dense_atlas", template_count=3, levels=[32, 64], level_steps=[4, 2])
    run(series, out, other_labels=out)
    assert np.array_equal(labels() == 2, labels("denseatlas") == 2) and (labels() != labels("denseatlas")).any()
    rows = read_table(out / "a_desc-denseunet_biomarkers.tsv", ["source"])
    assert [row["source"] for row in rows] == ["dense_unet", "a_desc-denseatlas_dseg.nii.gz"]
    with pytest.raises(InputError, match="another series"):
        other = simulated(1).save(tmp_path / "b")
        segment(other, "dense_unet", encoding_frequency=FREQUENCY, other_labels=out / rows[1]["source"])

    for mask in (made.labels, np.roll(made.labels, 2, 0)):  # a corrected mask makes the result anew
        save(tmp_path / "in/a_dseg.nii.gz", mask, made.affine)
        run(series, out, other_labels=tmp_path / "in", take="both")
        assert np.array_equal(labels(), mask)


def test_the_labels_have_the_series_own_sform_and_qform(tmp_path):
    made = simulated()
    image = nib.Nifti1Image(made.signal, made.affine)
    image.set_qform(nib.affines.from_matvec(np.eye(3), [9, 0, 0]) @ made.affine, "scanner")
    image.to_filename(tmp_path / "a.nii")
    run(tmp_path / "a.nii", tmp_path / "out")
    labels = nib.load(tmp_path / "out/a_desc-denseunet_dseg.nii.gz")
    np.testing.assert_allclose([labels.get_sform(), labels.get_qform()], [made.affine, image.get_qform()], atol=1e-4)


@pytest.mark.parametrize(
    ("bundle", "settings"),
    [("dense_unet", {}), ("dense_atlas", {"template_count": 3, "levels": [32, 64], "level_steps": [4, 2]})],
)
def test_background_phase_is_removed_and_the_record_says_so(tmp_path, bundle, settings):
    made = simulated(gates=20)
    path = with_background(made, "coil", np.random.default_rng(0)).save(tmp_path / "a")
    true = pytest.approx([1000 * made.series().peak[made.labels == index].mean() for index in (1, 2)], rel=0.1)
    for remove in (True, False):
        run(path, tmp_path / "out", bundle, remove_background=remove, **settings)
        record = json.loads(next((tmp_path / "out").glob("*_dseg.json")).read_text())
        assert ([found["peak_displacement_um"] for found in record["biomarkers"].values()] == true) == remove
        assert any("static background" in note for note in record["qc"]["notes"]) == remove
        assert (record["qc"]["status"] == "ok") == remove
