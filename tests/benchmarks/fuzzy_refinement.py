"""Does plasom improve other tools' maps of IBSR18's val/? It gets them as files, with its defaults and the paper's.

python tests/benchmarks/fuzzy_peers.py DATA/ibsr18/val WORK      # once; needs antspyx and dipy
python tests/benchmarks/fuzzy_refinement.py DATA WORK [c_means] [em_mrf] [atropos] [dipy]

"neighbours alone" is a control without a SOM: an unsure voxel takes the tissue that equation 4.10's γ term favours.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import torch
from fuzzy_accuracy import Scores, c_means, dice, load
from fuzzy_peers import TISSUES as NAMES
from monai.transforms import Compose

from brainbundles.gardens2.fitting import rivalry
from brainbundles.io.formats.file_kinds import scan_stem
from brainbundles.io.read import read_scan
from brainbundles.training.pairs import find_labelled_scans
from brainbundles.training.tissue_reference import TISSUES, TissueReference

TOOLS = ("c_means", "em_mrf", "atropos", "dipy")
CROPPED = 6  # the steps of `preprocessing` that the overlay does not change


def save_first_maps(tool, scan, work, paths):
    """Puts the three maps of `tool` at `paths`. Those of the peers come from `work`; ours are always made anew."""
    if tool == "em_mrf":
        maps = load("em_mrf")(scan).probabilities.values()
    elif tool == "c_means":
        maps, brain = np.zeros((3, *scan.data.shape), np.float32), scan.data != 0
        maps[:, brain] = c_means(scan.data[brain])
    else:
        maps = [nib.load(work / tool / f"{scan_stem(scan.path)}_{name}.nii.gz").get_fdata(dtype="f4") for name in NAMES]
    for path, volume in zip(paths, maps, strict=True):
        nib.save(nib.Nifti1Image(volume, scan.affine), path)


def finished(pipeline, cropped):
    data = Compose(pipeline.preprocessing.transforms[CROPPED:])(cropped)
    data["pred"] = pipeline.network(data["image"][None])[0]
    return data, pipeline.postprocessing(data)["result"]


def neighbours_alone(pipeline, data):
    maps, network = data["image"].numpy()[1:].copy(), pipeline.network
    unsure = (data["image"].numpy()[0] > 0) & (maps.max(0) <= network.certainty)
    maps[:, unsure] = rivalry(maps, network.gardens.fuzziness, unsure).argmin(0) == np.arange(3)[:, None]
    return pipeline.postprocessing({**data, "pred": torch.from_numpy(maps)})["result"]


def main(data, work, *tools):
    scores = Scores()
    with TemporaryDirectory() as folder:
        paths = {f"{name}_map": f"{folder}/{name}.nii" for name in NAMES}
        default, paper = load("plasom", **paths), load("plasom", "paper", **paths)
        for path, labels in find_labelled_scans(Path(data, "ibsr18/val")):
            scan = read_scan(path)
            brain = scan.data != 0
            # The reference must not depend on a tool's mask.
            truth = TissueReference(TISSUES)(labels, SimpleNamespace(scan=scan, brain_mask=brain))
            for tool in tools or TOOLS:
                save_first_maps(tool, scan, Path(work), paths.values())
                cropped = Compose(default.preprocessing.transforms[:CROPPED])({"image": scan})
                given, before = np.stack([each[brain] for each in cropped["maps"]]), np.zeros_like(truth)
                before[brain] = given.argmax(0) + 1
                print(f"{path.name} {tool}: {np.mean(given.max(0) <= default.network.certainty):.0%} unsure")
                scores.add(path.name, dice(before, truth), tool)
                prepared, result = finished(default, cropped)
                results = {"plasom": result, "plasom paper": finished(paper, cropped)[1]}
                for name, each in {**results, "neighbours alone": neighbours_alone(default, prepared)}.items():
                    scores.add(path.name, dice(each.labels, truth), f"{tool}, then {name}", doubts=each.doubts)
    scores.show()


if __name__ == "__main__":
    main(*sys.argv[1:])
