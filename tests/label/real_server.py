"""A real MONAI Label server, driven by the client of its Slicer plugin. Run by `make test-label`, in its own venv."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import httpx
import nibabel as nib
import numpy as np
import psutil
import pytest
import SimpleITK
from monailabel.client.client import MONAILabelClient, MONAILabelClientException

from brainbundles.assets import ASSETS
from brainbundles.bundle.finding import shipped_bundles
from brainbundles.core.grid import Grid
from brainbundles.io.checksums import file_checksum
from brainbundles.io.read import read_scan
from brainbundles.io.tables.rows import read_label_table
from brainbundles.label.tuning import Submission, labels_for

from ..flair_phantom import GRID as FLAIR_GRID
from ..flair_phantom import ball, flair
from ..phantom import agreement, brain_on, dice, head_on, labels_on, save

PATIENCE = 1800  # seconds; only a hang takes that long
# Stored as sagittal slices from right to left, so that a result on any other grid shows.
GRID = Grid((90, 78, 76), np.array([[0, 0, -2.5, 94], [2.5, 0, 0, -128], [0, 2.5, 0, -94], [0, 0, 0, 1]]))
STRUCTURES = read_label_table(ASSETS / "structures.tsv")
TISSUES = np.digitize(brain_on(GRID), [30, 90, 163]).astype(np.uint8)
TISSUE_NAMES = ["CSF", "Grey matter", "White matter"]
AS_SLICER = {"result_extension": ".nrrd", "result_dtype": "uint8"}
MODELS = [
    name
    for name, root in shipped_bundles().items()
    if not name.startswith("dense_") and name not in ("change", "gab_denoise") and (root / "models/model.pt").is_file()
]
# Python runs this as each process starts. It notes every use of a socket, and allows no links, as exFAT does.
LISTENER = """
import os, sys

def note(event, arguments):
    if event in ("os.symlink", "os.link"):
        raise PermissionError(1, "Operation not permitted")
    if event in ("socket.bind", "socket.connect", "socket.sendto", "socket.getaddrinfo", "socket.gethostbyname"):
        with open(os.path.join(os.path.dirname(__file__), "sockets.txt"), "a") as file:
            print(event, [each for each in arguments if isinstance(each, (str, tuple))], file=file)

sys.addaudithook(note)
"""


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.3)
    return found


@contextmanager
def running(folder, *options):
    """The command, on a free port. Whatever happens, none of its processes outlives the block."""
    (folder / "sitecustomize.py").write_text(LISTENER)
    command = [Path(sys.executable).with_name("brainbundles"), "label", folder / "scans", "--port", "0", *options]
    output, environment = folder / "output.txt", os.environ | {"PYTHONPATH": str(folder)}
    with output.open("w") as file:
        process = subprocess.Popen(command, stdout=file, stderr=file, env=environment, start_new_session=True)

    def address():
        assert process.poll() is None, output.read_text()
        return re.search(r"Serving .* at (\S+)\n", output.read_text())

    try:
        socket.setdefaulttimeout(PATIENCE)
        url = wait_for(address)[1]
        with httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False, headers={"Connection": "close"}) as http:
            client = MONAILabelClient(url, tmpdir=str(folder))
            for_slicer = cache(lambda model: client.infer(model, "head", dict(AS_SLICER)))
            yield SimpleNamespace(
                client=client, for_slicer=for_slicer, http=http, url=url, process=process, folder=folder
            )
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        print(output.read_text())


def shipped_checksums():
    files = (path for name in ("slant", "udenseresnet") for path in shipped_bundles()[name].rglob("*"))
    return {path: file_checksum(path) for path in files if path.is_file() and "__pycache__" not in path.parts}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, head = tmp_path_factory.mktemp("label"), head_on(GRID)
    noise = np.random.default_rng(0).normal(0, 1, head.shape) * (head > 0)
    scans = {"head": head, "a_good": head + 10 * noise, "b_poor": np.abs(head + 110 * noise), "blank": head * 0}
    for name, voxels in scans.items():
        save(folder / "scans" / f"{name}.nii.gz", voxels.astype(np.float32), GRID.affine)
    with running(folder) as started:
        yield started


def as_slicer_shows(server, path, names):
    """The voxels of each segment: the plugin reads the file with ITK, and the `n`-th name gets the value `n`."""
    image, scan = SimpleITK.ReadImage(path), SimpleITK.ReadImage(server.folder / "scans/head.nii.gz")
    for part in ("GetSize", "GetOrigin", "GetSpacing", "GetDirection"):
        assert getattr(image, part)() == pytest.approx(getattr(scan, part)(), abs=1e-4)
    values = SimpleITK.GetArrayFromImage(image).T
    assert values.max() <= len(names)
    return {name: values == value for value, name in enumerate(names, 1)}


def infer(server, model, scan="head"):
    """Labels in the bundle's ids, as any client but Slicer gets them, and the reply."""
    path, reply = server.client.infer(model, scan, {})
    image = nib.load(path)
    assert image.shape == GRID.shape and np.allclose(image.affine, GRID.affine)
    return np.asarray(image.dataobj), reply


def submit(server, ids, names):
    """As the plugin does: `ids` are numbered by the place of their `names` among all models' segments."""
    segments = server.client.info()["labels"]
    numbers = np.array([0, *(segments.index(names[i]) + 1 if i in names else 0 for i in range(1, ids.max() + 1))])
    path = save(server.folder / "submitted.nii.gz", numbers[ids].astype(np.int16), GRID.affine)
    label_info = [{"name": name, "idx": number} for number, name in enumerate(segments, 1)]
    server.client.save_label("head", str(path), params={"label_info": label_info})


def has_ended(server):
    return server.client.train_status()["status"] not in ("SUBMITTED", "RUNNING")


def test_every_bundle_that_segments_a_scan_is_listed_with_names_and_colours(server):
    info = server.client.info()
    assert server.url.startswith("http://127.0.0.1:")
    assert {*info["models"]} == {*MODELS, "gab_scribbles"} >= {"slant", "brain_mask", "em_mrf", "gab"}
    assert [name for name, model in info["models"].items() if model["type"] != "segmentation"] == ["gab_scribbles"]
    assert info["models"]["slant"]["labels"] == {label.name: number for number, label in enumerate(STRUCTURES, 1)}
    assert info["models"]["slant"]["ids"] == {label.name: label.index for label in STRUCTURES}
    assert info["models"]["slant"]["colors"] == {label.name: label.color for label in STRUCTURES}
    assert {*info["labels"]} == {name for model in info["models"].values() for name in model["labels"]}
    assert [*info["trainers"]] == ["slant", "udenseresnet"]
    assert next(iter(info["models"])) == "slant" and next(iter(info["strategies"])) == "least_sure_slant"


def test_lesions_gives_its_regions_for_a_flair(server, tmp_path):
    scan = save(tmp_path / "flair.nii.gz", flair(), FLAIR_GRID.affine)
    path, reply = server.client.infer("lesions", "flair", {}, file=str(scan))
    assert reply["qc"]["status"] == "ok" and reply["label_names"]["Periventricular"] == 1
    assert dice(np.asarray(nib.load(path).dataobj) == 1, ball(FLAIR_GRID, 1)) > 0.7


@pytest.mark.parametrize("model", [name for name in MODELS if name != "lesions"])
def test_each_model_gives_slicer_its_segments_in_their_places(server, model):
    path, reply = server.for_slicer(model)
    listed = server.client.info()["models"][model]
    names = sorted(reply["label_names"], key=reply["label_names"].get)
    assert reply["label_names"] == listed["labels"]  # Slicer goes by the first, and OHIF by the second
    assert names == [*listed["labels"]] and reply["qc"]["status"] in ("ok", "doubtful")
    segments = as_slicer_shows(server, path, names)
    assert dice(np.any([*segments.values()], 0), TISSUES > 0) > 0.85
    if white := [voxels for name, voxels in segments.items() if "white matter" in name.lower()]:
        assert dice(np.any(white, 0), TISSUES == 3) > 0.6
    for side, sign in (("Left", -1), ("Right", 1)):
        if sided := [voxels for name, voxels in segments.items() if name.startswith(side)]:
            assert np.mean(sign * GRID.points()[np.any(sided, 0), 0] > 0) > 0.9
    header = SimpleITK.ReadImage(path)
    assert path.endswith(".seg.nrrd") and header.GetMetaData("Segment0_Name") == names[0]
    colour = bytes(round(255 * float(part)) for part in header.GetMetaData("Segment0_Color").split())
    assert f"#{colour.hex()}" == listed["colors"][names[0]]


def test_ohif_gets_the_type_that_it_asks_for(server):
    wide, _ = server.client.infer("brain_mask", "head", {"result_extension": ".nrrd", "result_dtype": "uint16"})
    narrow, wide = (
        SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(x)) for x in (server.for_slicer("brain_mask")[0], wide)
    )
    assert (narrow.dtype, wide.dtype) == (np.uint8, np.uint16) and np.array_equal(narrow, wide)


@pytest.fixture
def uploaded(server, tmp_path):
    """A first patient's series, uploaded and labelled as Slicer does it. Afterwards the folder is as it was."""
    scans, name = server.folder / "scans", "5: t1_mprage_sag"
    first = save(tmp_path / "first.nii.gz", head_on(GRID), GRID.affine)
    assert server.client.upload_image(str(first), name) == {"image": name}
    labels = save(tmp_path / "labels.nii.gz", TISSUES, GRID.affine)
    server.client.save_label(name, str(labels), params={"label_info": [{"name": "CSF", "idx": 1}]})

    def state():
        files = (path for path in server.folder.rglob("*") if path.is_file() and "label_server" not in path.parts)
        images = {path: file_checksum(path) for path in files if path.name.endswith((".nii", ".gz", ".nrrd"))}
        return images, server.client.datastore()["objects"].get(name)

    yield SimpleNamespace(name=name, scan=first, labels=labels, state=state, scans=scans)
    for path in [*scans.rglob("5: *")]:
        path.unlink()
    server.client.info()


def saved_by_itk(path, extension):
    SimpleITK.WriteImage(SimpleITK.ReadImage(path), copy := path.with_name(f"by_itk{extension}"))
    return str(copy)


@pytest.mark.parametrize(
    ("name", "extension", "words"),
    [
        ("5: t1_mprage_sag", ".nii.gz", "another scan is already called"),
        ("5: t1_mprage_sag", ".nrrd", "another scan is already called"),
        ("5: T1_MPRAGE_SAG", ".nii.gz", "belongs to 5: t1_mprage_sag.nii.gz"),
        ("head", ".nii.gz", "another scan is already called"),
        ("labels/final/5: t1_mprage_sag", ".nii.gz", "reads as a path"),
        ("5: T1 w/o contrast", ".nii.gz", "reads as a path"),
    ],
)
def test_a_second_patient_replaces_nothing(server, uploaded, tmp_path, name, extension, words):
    before = uploaded.state()
    second = save(tmp_path / "second.nii.gz", head_on(GRID)[::-1], GRID.affine)
    with pytest.raises(MONAILabelClientException, match=f"409.*{words}.*rename the volume"):
        server.client.upload_image(saved_by_itk(second, extension), name)
    assert uploaded.state() == before

    assert server.client.upload_image(str(second), "5: second") == {"image": "5: second"}
    assert server.client.datastore()["objects"]["5: second"]["labels"] == {}
    assert (uploaded.scans / "5: second.nii.gz").read_bytes() == second.read_bytes()


@pytest.mark.parametrize("extension", [".nii.gz", ".nrrd"])
def test_the_same_scan_may_be_uploaded_again_and_keeps_its_labels(server, uploaded, extension):
    before = uploaded.state()
    assert server.client.upload_image(saved_by_itk(uploaded.scan, extension), uploaded.name) == {"image": uploaded.name}
    assert uploaded.state() == before and before[1]["labels"]["final"]["info"]["label_info"]


def test_an_upload_neither_inherits_labels_nor_replaces_a_file_that_was_just_copied_in(server, uploaded):
    (uploaded.scans / f"{uploaded.name}.nii.gz").unlink()
    shutil.copy(uploaded.labels, uploaded.scans / "5: new.nii.gz")
    for name, words in ((uploaded.name, "belongs to labels/final/"), ("5: new", "another scan")):
        with pytest.raises(MONAILabelClientException, match=words):
            server.client.upload_image(str(uploaded.scan), name)
    assert (uploaded.scans / "5: new.nii.gz").read_bytes() == uploaded.labels.read_bytes()


def test_labels_are_replaced_only_by_labels_of_the_same_scan(server, uploaded, tmp_path):
    before = uploaded.state()
    elsewhere = save(
        tmp_path / "elsewhere.nii.gz", TISSUES, nib.affines.from_matvec(np.eye(3), [9, 0, 0]) @ GRID.affine
    )
    with pytest.raises(MONAILabelClientException, match=r"cannot be labels of the scan.*9\.00 mm apart"):
        server.client.save_label(uploaded.name, str(elsewhere))
    with pytest.raises(MONAILabelClientException, match="cannot be labels of the scan"):
        server.client.save_label(uploaded.name, str(elsewhere), tag="first")
    with pytest.raises(MONAILabelClientException, match="reads as a path"):
        server.client.save_label(uploaded.name, str(uploaded.labels), tag="..")
    assert uploaded.state() == before

    corrected = save(tmp_path / "corrected.nii.gz", TISSUES.clip(0, 2), GRID.affine)
    server.client.save_label(uploaded.name, str(corrected))
    assert (uploaded.scans / f"labels/final/{uploaded.name}.nii.gz").read_bytes() == corrected.read_bytes()


@pytest.mark.parametrize(
    ("change", "code"),
    [
        pytest.param(nib.affines.from_matvec(np.eye(3), [10, -20, 18]), "mni", id="two spaces"),
        pytest.param(nib.affines.from_matvec(np.array([[1, 0.02, 0], [0, 1, 0.01], [0, 0, 1]])), "scanner", id="shear"),
    ],
)
def test_a_scan_that_itk_places_by_its_qform_is_overlaid_and_its_labels_are_taken(
    server, uploaded, tmp_path, change, code
):
    image = nib.Nifti1Image(head_on(GRID), None)
    image.set_qform(GRID.affine, "scanner")
    image.set_sform(change @ GRID.affine, code)
    image.to_filename(scan := uploaded.scans / "5: forms.nii.gz")
    # ITK puts it where the scan lies that `as_slicer_shows` compares with.
    assert SimpleITK.ReadImage(scan).GetOrigin() == pytest.approx(GRID.affine[:3, 3] * [-1, -1, 1])
    replies = [Path(server.client.infer("brain_mask", "5: forms", dict(sent))[0]) for sent in (AS_SLICER, {})]
    first, second = (as_slicer_shows(server, path, ["Brain"])["Brain"] for path in replies)
    assert np.array_equal(first, second) and dice(first, TISSUES > 0) > 0.85
    assert np.allclose(nib.load(replies[1]).affine, change @ GRID.affine, atol=1e-4)

    drawn = SimpleITK.GetImageFromArray(TISSUES.T)
    drawn.CopyInformation(SimpleITK.ReadImage(scan))
    for name in ("drawn.nrrd", "drawn.nii.gz"):  # the second replaces the first, so the server checks its grid
        SimpleITK.WriteImage(drawn, tmp_path / name)
        server.client.save_label("5: forms", str(tmp_path / name))
        submission = Submission("forms", scan, uploaded.scans / "labels/final" / name.replace("drawn", "5: forms"))
        assert np.array_equal(
            labels_for(read_label_table(ASSETS / "tissues.tsv"), submission, read_scan(scan)), TISSUES
        )


def test_doubts_are_passed_on(server):
    cut = save(server.folder / "cut.nii.gz", head_on(GRID)[:, :45], GRID.affine)
    _, reply = server.client.infer("brain_mask", "", {}, file=str(cut))
    assert reply["qc"]["status"] == "doubtful"
    assert reply["qc"]["reasons"][0] in server.http.get("/logs/?text=true").text


def test_gab_completes_what_is_painted(server):
    painted = np.zeros_like(TISSUES)
    painted[35:55, 35:55, 15:38] = TISSUES[35:55, 35:55, 15:38]
    # White matter has the brush of the Scribbles panel, and is the segment that the plugin takes from the value 1.
    segments = ["Unused", "CSF", "Grey matter", "Myelin", "background_scribbles", "foreground_scribbles"]
    path = save(server.folder / "painted.nii.gz", np.array([0, 2, 3, 6], np.int16)[painted], GRID.affine)
    sent = {"label_info": [{"name": name, "id": i} for i, name in enumerate(segments, 1)], "roi": []}
    sent |= AS_SLICER | {"selected_label_name": "Myelin"}
    path, reply = server.client.infer("gab_scribbles", "head", sent, label_in=str(path))
    assert [*reply["label_names"]] == ["Myelin", "Unused", "CSF", "Grey matter"]
    found = as_slicer_shows(server, path, [*reply["label_names"]])
    for name, tissue in (("Myelin", 3), ("Grey matter", 2)):
        assert found[name][painted == tissue].all()
        assert dice(found[name] & (painted == 0), (tissue == TISSUES) & (painted == 0)) > 0.75


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("/infer/em_mrf?image=blank", "blank.nii.gz: is blank"),
        ("/infer/em_mrf?image=haed", "did you mean 'head'"),
        ("/infer/gab_denoise?image=head", "there is no model 'gab_denoise'"),
        ("/train/em_mrf?run_sync=true", "there is no trainable model 'em_mrf'"),
        ("/activelearning/least_sure", "there is no strategy 'least_sure'"),
    ],
)
def test_a_refusal_says_why(server, address, words):
    reply = server.http.post(address)
    assert reply.status_code == 422 and words in reply.json()["detail"]


def test_only_gab_takes_labels(server):
    with pytest.raises(MONAILabelClientException, match="em_mrf takes no labels"):
        server.client.infer("em_mrf", "head", {}, label_in=str(server.folder / "scans/blank.nii.gz"))


def test_the_next_sample_is_the_least_sure_and_can_be_skipped(server):
    submit(server, TISSUES, dict(enumerate(TISSUE_NAMES, 1)))
    samples = [server.client.next_sample("least_sure_udenseresnet", {"wait_seconds": PATIENCE}) for _ in range(3)]
    assert [sample["id"] for sample in samples] == ["b_poor", "a_good", "b_poor"]
    assert samples[0]["confidence"] < samples[1]["confidence"] <= 1
    assert (samples[0]["scored"], samples[0]["unlabelled"]) == (2, 3)


def test_the_train_button_fine_tunes_slant_and_inference_follows(server):
    shipped, (path, reply) = shipped_checksums(), server.for_slicer("slant")
    before = np.array(STRUCTURES.channel_ids)[SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(path)).T]
    assert reply["bundle"] == "slant" and agreement(before, labels_on(GRID)) > 0.6
    submit(server, labels_on(GRID), {label.index: label.name for label in STRUCTURES})
    server.client.train_start("slant", {"steps": 2, "learning_rate": 0.05})
    wait_for(lambda: has_ended(server))
    assert server.client.train_status()["status"] == "DONE"

    name, stats = next(iter(server.client.info()["train_stats"].items()))
    assert (name, stats["scans"], stats["epoch"], stats["total_epochs"]) == ("slant", ["head"], 2, 2)
    after, reply = infer(server, "slant")
    assert reply["bundle"] == "slant_1" and 0.8 < agreement(after, before) < 1
    assert shipped_checksums() == shipped


def test_udenseresnet_learns_only_from_tissues_and_its_bundle_can_be_served(server, tmp_path):
    def train():
        return server.http.post("/train/udenseresnet?run_sync=true", json={"steps": 2})

    shipped = shipped_checksums()
    submit(server, labels_on(GRID), {label.index: label.name for label in STRUCTURES})
    assert "labels; half are needed" in train().json()["detail"]
    submit(server, TISSUES, dict(enumerate(TISSUE_NAMES, 1)))
    assert train().json()["bundle"] == "udenseresnet_1"
    trained = server.folder / "scans/label_server/trained/udenseresnet_1"
    assert server.http.get("/model/udenseresnet").content == (trained / "models/model.pt").read_bytes()
    assert file_checksum(trained / "models/model.pt") not in shipped.values() and shipped_checksums() == shipped

    shutil.copytree(trained, tmp_path / "mine")
    shutil.copytree(server.folder / "scans", tmp_path / "scans")
    with running(tmp_path, "--bundle", tmp_path / "mine") as second:
        assert [*second.client.info()["models"]] == [*second.client.info()["trainers"]] == ["mine"]
        assert dice(infer(second, "mine")[0] == 3, TISSUES == 3) > 0.6

        # Stopping the server stops a training too.
        second.client.train_start("mine", {"steps": 100_000})
        wait_for(lambda: second.client.info()["train_stats"]["mine"].get("scans") or has_ended(second))
        assert not has_ended(second) and (children := psutil.Process(second.process.pid).children())
        second.process.terminate()
        assert second.process.wait(PATIENCE) == 0
        assert not psutil.wait_procs(children, PATIENCE)[1]


def test_no_other_web_page_may_read_the_replies(server):
    reply = server.http.get("/info/", headers={"Origin": "https://example.org"})
    assert reply.status_code == 200 and "access-control-allow-origin" not in reply.headers


def test_the_server_and_its_trainings_never_asked_the_network(server):
    events = (server.folder / "sockets.txt").read_text().splitlines()
    assert "socket.bind [('127.0.0.1', 0)]" in events
    # urllib3 binds to ::1 when it is imported, to learn whether there is IPv6.
    assert {*events} <= {"socket.bind [('127.0.0.1', 0)]", "socket.bind [('::1', 0)]"}
