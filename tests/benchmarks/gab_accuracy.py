"""Dice of gab on MICCAI 2012's val/, with one training scan as its atlas, and the availability curve.

python tests/benchmarks/gab_accuracy.py DATA WORK [whole] [location] [partial] [seeded] [curve] [plot] [paper] [SUB]

The folder WORK keeps the denoised scans, which all parts share, and the curve's table and picture (needs matplotlib).
`paper` runs the other parts with that overlay. Each SUB, such as sub-1003, names a scan to score.
"""

import json
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import torch
from nibabel.affines import apply_affine
from scipy import ndimage

from brainbundles.assets import find_label_table
from brainbundles.bundle import open_bundle
from brainbundles.core.overlap import dice_by_label
from brainbundles.engine.pipeline import Pipeline
from brainbundles.io.read import read_scan
from brainbundles.training.pairs import find_labelled_scans
from brainbundles.training.subjects import read_reference
from brainbundles.training.tissue_reference import tissue_of_channels
from brainbundles.transforms.volume import grid_of

ATLAS = "miccai2012/train/sub-1017_T1w.nii.gz"
SEEDS_MNI = [(-54, -20, -14), (54, -20, -14), (-22, 52, 18)]  # both temporal lobes, and a frontal lobe
AVAILABILITIES = [0.0025, 0.009, 0.02, 0.06, 0.25, 1.0]
METHODS = {name: {"singular_value": name.lower()} for name in ("Random", "Mean", "PCA", "SOM")}
METHODS["SOM-48"] = {"augment": True}
TABLE = "index\tname\ttissue\n1\tCSF\tCSF\n2\tCortex\tGM\n3\tWhite matter\tWM\n4\tDeep grey matter\tGM\n"
TISSUE = np.array([0, 1, 2, 3, 2])
PREPARED = 8  # the steps of `preprocessing` that do not depend on the atlas


def reference(scan):
    """The tissue reference, with deep grey matter apart as 4."""
    table = find_label_table(".", "structures.tsv")
    lookup = np.zeros(max(table.channel_ids) + 1, np.uint8)
    lookup[table.channel_ids] = tissue_of_channels(table)
    lookup[[label.index for label in table if label.group == "Deep grey matter"]] = 4
    labels = read_reference(scan.path.with_name(scan.path.name.replace("T1w", "dseg")), scan, table)
    return lookup[labels] * ((scan.data != 0) | (labels > 0))


def pipeline_of(bundle, *overlays, **settings):
    with open_bundle(bundle, ["inference", *overlays], settings) as parser:
        return Pipeline.of(parser)


class Study:
    def __init__(self, data, work, overlays=()):
        self.overlays = overlays
        self.work, self.scans = work, [scan for scan, _ in find_labelled_scans(data / "miccai2012/val")]
        work.mkdir(parents=True, exist_ok=True)
        atlas = read_scan(data / ATLAS)
        nib.save(nib.Nifti1Image(reference(atlas), atlas.affine), work / "atlas.nii.gz")
        (work / "atlas.tsv").write_text(TABLE)
        self.files = {"atlas_image": atlas.path, "atlas_labels": work / "atlas.nii.gz"}

    def kept(self, name, make):
        path = self.work / f"{'_'.join([name, *self.overlays])}.pickle"
        if not path.exists():
            path.write_bytes(pickle.dumps(make()))
        return pickle.loads(path.read_bytes())

    def inputs(self, pipeline, scan, availability=1.0):
        """What `pipeline.preprocessing` gives, had only a share of the atlas been painted."""
        add_atlas, *rest = pipeline.preprocessing.transforms[PREPARED:]
        if add_atlas.image:
            add_atlas.prepared = self.kept("atlas", lambda: add_atlas.prepared)
        data = add_atlas(self.kept(scan.name, lambda: pipeline.preprocessing({"image": scan}, end=PREPARED)))
        if availability < 1:
            data["atlas"] = replace(data["atlas"], channels=self.available(data["atlas"], availability))
        for step in rest:
            data = step(data)
        return data

    def available(self, atlas, share):
        order = self.kept("growth", lambda: growth(atlas))
        channels, chosen = np.zeros_like(atlas.channels), order[: int(share * len(order))]
        channels.flat[chosen] = atlas.channels.flat[chosen]
        return channels

    def score(self, title, availability=1.0, **settings):
        pipeline, rows = pipeline_of("gab", *self.overlays, **settings), []
        for scan in self.scans:
            data = self.inputs(pipeline, scan, availability)
            result = pipeline.postprocessing({**data, "pred": pipeline.network(data["image"][None])[0]})["result"]
            truth = reference(result.scan)
            # The maps are sums over a tissue's labels, so this is what an atlas of three labels gives.
            maps = [result.probabilities.get(name, np.zeros(truth.shape)) for name in ("CSF", "GM", "WM")]
            dice = dice_by_label((np.argmax(maps, 0) + 1) * result.brain_mask, TISSUE[truth], (1, 2, 3))
            deep = dice_by_label(result.labels, truth, [4])[4], np.mean(np.argmax(maps, 0)[truth == 4] == 1)
            rows.append([*dice.values(), (dice[2] + dice[3]) / 2, *deep])
            print(title, scan.name, np.round(rows[-1], 3), *result.doubts, flush=True)
        print(f"{title}: CSF, GM, WM, GM and WM, deep grey, deep grey called GM", np.mean(rows, 0).round(4), flush=True)

    def curve(self):
        """On 8 random cubes of each scan: 12³ voxels are scored, for which 16³ are matched, for which 20³ are read."""
        pipeline, baseline = pipeline_of("gab", **self.files), pipeline_of("em_mrf")
        cubes, rng, whole = [], np.random.default_rng(0), []
        for scan in self.scans:
            data = self.inputs(pipeline, scan)
            stack, truth, theirs = data["image"].numpy(), TISSUE[reference(data["scan"])], baseline(scan).labels
            whole.append(list(dice_by_label(theirs, truth, (1, 2, 3)).values()))
            matrix = np.linalg.solve(data["scan"].affine, grid_of(data["image"]).affine)
            moved = [
                ndimage.affine_transform(v, matrix, 0, stack.shape[1:], order=0, mode="grid-constant")
                for v in (truth, theirs)
            ]
            padded = np.pad(np.stack([*stack[:2], *moved]), [(0, 0), *[(10, 10)] * 3])
            cubes += [padded[:, x : x + 20, y : y + 20, z : z + 20] for x, y, z in rng.choice(np.argwhere(stack[1]), 8)]
        print("em_mrf on whole scans: CSF, GM, WM", np.mean(whole, 0).round(4), flush=True)
        mosaic = np.reshape(cubes, (-1, 4, 4, 4, 20, 20, 20)).transpose(3, 0, 4, 1, 5, 2, 6).reshape(4, -1, 80, 80)
        depth = np.minimum(*(lambda at: (at, 19 - at))(np.indices(mosaic.shape[1:]) % 20)).min(0)
        box, scored = tuple(map(slice, depth.shape)), (depth >= 4) & (mosaic[1] > 0)
        stack[:2] = 0
        stack[0][box], stack[1][box] = mosaic[0], mosaic[1] * (depth >= 2)

        def dice(labels):
            found = dice_by_label(labels * scored, mosaic[2] * scored, (2, 3))
            return [round(value, 4) for value in found.values()]

        table = {"voxels": int(scored.sum()), "em_mrf": dice(mosaic[3])}
        for name, settings in METHODS.items():
            network = pipeline_of("gab", **settings).network
            for share in AVAILABILITIES:
                channels = TISSUE[self.available(data["atlas"], share)]
                stack[3][tuple(map(slice, channels.shape))] = channels
                table.setdefault(name, []).append(
                    dice(network(torch.from_numpy(stack)[None])[0, 0].numpy()[box].astype(int))
                )
                print(name, share, table[name][-1], flush=True)
        print(table)
        (self.work / "curve.json").write_text(json.dumps(table))

    def plot(self):
        from matplotlib.figure import Figure

        table, figure = json.loads((self.work / "curve.json").read_text()), Figure((9, 3.6), layout="constrained")
        percent = 100 * np.array(AVAILABILITIES)
        for tissue, (title, axes) in enumerate(
            zip(("Grey matter", "White matter"), figure.subplots(1, 2, sharey=True), strict=True)
        ):
            for name, color in zip(METHODS, ("#d55e00", "#0072b2", "#e69f00", "#009e73", "#000000"), strict=True):
                axes.semilogx(percent, np.array(table[name])[:, tissue], "o-", color=color, markersize=4, label=name)
            axes.axhline(table["em_mrf"][tissue], color="grey", linestyle="--", label="em_mrf")
            axes.set_xticks(percent, [f"{value:g}" for value in percent])
            axes.set(title=title, xlabel="Atlas available, %", ylabel="" if tissue else "Dice")
            axes.minorticks_off()
            axes.grid(alpha=0.25)
        axes.legend(loc="lower right", ncols=2)
        figure.savefig(self.work / "gab_availability.png", dpi=110)


def growth(atlas):
    """The atlas's flat voxels as the paper makes them available: three 11³ seeds, dilated within the brain."""
    brain, steps = atlas.channels > 0, np.full(atlas.channels.shape, 10_000)
    for centre in apply_affine(np.linalg.solve(atlas.grid.affine, atlas.alignment.to_world), SEEDS_MNI).round():
        steps[tuple(slice(int(at) - 5, int(at) + 6) for at in centre)] = 0
    grown, step = brain & (steps == 0), 0
    while (new := ndimage.binary_dilation(grown, mask=brain) & ~grown).any():
        steps[new] = step = step + 1
        grown |= new
    voxels = np.random.default_rng(0).permutation(np.flatnonzero(brain))
    return voxels[np.argsort(steps.flat[voxels], kind="stable")]


def main(data, work, *parts):
    study = Study(Path(data), Path(work), [part for part in parts if part == "paper"])
    parts = [part for part in parts if part != "paper"]
    subjects, parts = [part for part in parts if "sub-" in part], [part for part in parts if "sub-" not in part]
    study.scans = [scan for scan in study.scans if not subjects or scan.name.split("_")[0] in subjects]
    known = {
        "whole": lambda: study.score("whole atlas", **study.files),
        "location": lambda: study.score("with location", location_weight=2.0, **study.files),
        "partial": lambda: study.score("2% of the atlas", 0.02, **study.files),
        "seeded": lambda: study.score("no atlas"),
        "curve": study.curve,
        "plot": study.plot,
    }
    for part in parts or known:
        known[part]()


if __name__ == "__main__":
    main(*sys.argv[1:])
