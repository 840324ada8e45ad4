"""MONAI's own functions on the shipped bundles. `python -m monai.bundle NAME` calls the same ones."""

import tempfile

import monai.bundle
import onnxruntime
import pytest
import torch

from brainbundles.bundle import open_bundle
from brainbundles.bundle.finding import read_metadata, shipped_bundles
from brainbundles.errors import UsageError

from ..phantom import template

BUNDLES = shipped_bundles()
TOLERANCE = 3e-3  # docs/reuse.md states it
START = (32, 72, 48)
# The shape of the input that each network is tried on, and what else it is called with.
NETWORKS = {
    "brain_mask": ((1, 1, 24, 32, 16), ()),
    "dense_unet": ((1, 3, 32, 48), ()),
    "fmgan": ((1, 1, 24, 32, 16), (torch.tensor([START]),)),
    "lesions": ((1, 1, 24, 32, 16), (torch.tensor([START]),)),
    "slant": ((1, 1, 24, 32, 16), (torch.tensor([START]),)),
    "udenseresnet": ((1, 1, 21, 32, 18), ()),
    "vmbas": ((1, 1, 160, 192, 160), ()),
}
TRACED = {"vmbas"}
each_network = pytest.mark.parametrize("name", sorted(NETWORKS.keys() & BUNDLES.keys()))


def configs(name):
    folder = BUNDLES[name] / "configs"
    return {"meta_file": str(folder / "metadata.json"), "config_file": str(folder / "inference.json")}


def piece_of_brain(shape):
    sides = shape[2:] if len(shape) == 5 else shape[1:]
    first = [0 if side > 100 else start for side, start in zip(sides, START, strict=True)]
    piece = template()[tuple(slice(start, start + side) for start, side in zip(first, sides, strict=True))]
    return torch.from_numpy(piece / 200).reshape(shape)


@pytest.mark.parametrize("name", BUNDLES)
def test_the_metadata_fits_monais_schema(name, data_dir):
    schema = data_dir.parent / "monai" / read_metadata(BUNDLES[name])["schema"].rpartition("/")[2]
    if not schema.is_file():  # MONAI would download it
        pytest.skip(f"{schema} is missing")
    monai.bundle.verify_metadata(configs(name)["meta_file"], schema)


@pytest.mark.parametrize("name", BUNDLES)
def test_load_gives_the_network_with_all_its_weights(name, monkeypatch):
    monkeypatch.setattr("monai.bundle.workflows.fileConfig", lambda *_, **__: None)  # keeps pytest's handlers
    with open_bundle(name) as parser:
        loaded = monai.bundle.load(name, bundle_dir=BUNDLES[name].parent, workflow_type="inference", device="cpu")
        ours = parser.get_parsed_content("network").cpu()
    assert type(loaded) is type(ours)
    torch.testing.assert_close(loaded.state_dict(), ours.state_dict(), rtol=0, atol=0)


@each_network
@torch.no_grad()
def test_a_network_fits_its_metadata_and_its_exports_give_its_scores(name, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))  # onnx_export leaves a file there
    (shape, starts), files = NETWORKS[name], configs(name)
    weights, image = str(BUNDLES[name] / "models/model.pt"), piece_of_brain(NETWORKS[name][0])
    with open_bundle(name, settings={"device": "cpu"}) as parser:
        network = parser.get_parsed_content("network")
        monai.bundle.verify_net_in_out("network_def", device="cpu", **files)
        monai.bundle.ckpt_export("network_def", str(tmp_path / "model.ts"), weights, use_trace=name in TRACED, **files)
        placed = {"network_def::start": START} if starts else {}
        monai.bundle.onnx_export("network_def", tmp_path / "model.onnx", weights, input_shape=shape, **files, **placed)
    scores, scripted = network(image, *starts), torch.jit.load(tmp_path / "model.ts")
    assert scores.std() > 100 * TOLERANCE
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx", providers=["CPUExecutionProvider"])
    (by_onnx,) = session.run(None, {session.get_inputs()[0].name: image.numpy()})
    torch.testing.assert_close(torch.from_numpy(by_onnx), scores, rtol=0, atol=TOLERANCE)
    torch.testing.assert_close(scripted(image, *starts), scores, rtol=0, atol=TOLERANCE)
    if name in TRACED:
        return
    # A script is bound neither to one batch size nor to one tile.
    pair, places = torch.cat([image, image.flip(2)]), [torch.cat([each, each // 2]) for each in starts]
    torch.testing.assert_close(scripted(pair, *places), network(pair, *places), rtol=0, atol=TOLERANCE)


@pytest.mark.parametrize(("side", "first"), [(8, 2), (8, -4), (8, 156), (12, 0)])
def test_a_tile_that_does_not_fit_the_box_is_refused(side, first):
    with open_bundle("slant") as parser:
        network = parser.get_parsed_content("network_def")
        scripted = torch.jit.script(network)
    for form, error in ((network, UsageError), (scripted, torch.jit.Error)):
        with pytest.raises(error, match="does not fit the box"):
            form(torch.zeros(1, 1, side, 8, 8), torch.tensor([[first, 0, 0]]))
