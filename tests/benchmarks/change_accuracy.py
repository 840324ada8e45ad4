"""The figures of `change`: its noise, the share of a known change that it finds, its symmetry, and its lesions.

python -m tests.benchmarks.change_accuracy DATA WORK [rescans known borders swap heads lesions copies people]

WORK/rescans gets the rescans as sessions, for `brainbundles train change`.
"""

import shutil
import sys
from functools import cache, partial
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from brainbundles import segment
from brainbundles.bundle import open_bundle
from brainbundles.engine.pipeline import Pipeline
from brainbundles.io.read import read_labels, read_scan

from .. import known_change as known
from ..phantom import dice, save

RESCANS = {"1003": "1023", "1004": "1024"}
NAMES = ("Whole brain", "Right Hippocampus", "Left Hippocampus", "Ventricles")


class Benchmark:
    def __init__(self, data, work):
        self.data, self.work = Path(data), Path(work)
        with open_bundle("change") as parser:
            self.pipeline, self.search = Pipeline.of(parser), parser.get_parsed_content("search")
        self.search.contrasts = ("T1w",)
        self.changes = cache(self._changes)

    def compare(self, earlier, later):
        (scan,) = self.search.find([earlier, later], (), self.work / "out")
        result = self.pipeline.measure(self.pipeline.segment(scan.path, scan))
        print(f"  {earlier.name}, {later.name}: {result.measures}", *result.doubts, flush=True)
        return result

    def _changes(self, earlier, later):
        changes = self.compare(earlier, later).changes
        return np.array([changes[name].percent for name in NAMES], float)

    def scan(self, subject, kind="T1w"):
        return self.data / f"miccai2012/val/sub-{subject}_{kind}.nii.gz"

    def made(self, name, make, affine):
        path = self.work / f"{name}.nii"
        return path if path.exists() else save(path, make(), affine)

    def found(self, title, before, after, true):
        """The change that was added, over the true one."""
        added = 100 * ((100 + after) / (100 + before) - 1)
        print(
            title,
            *(
                f"{name} {a:+.2f} of {true[name]:+.2f}: {a / true[name]:.0%};"
                for name, a in zip(NAMES, added, strict=True)
                if name in true
            ),
        )

    def rescans(self):
        for first, second in RESCANS.items():
            for session, subject in enumerate((first, second), 1):
                (self.work / "rescans").mkdir(parents=True, exist_ok=True)
                shutil.copyfile(self.scan(subject), self.work / f"rescans/sub-{first}_ses-{session}_T1w.nii.gz")
        changes = np.array([self.changes(self.scan(a), self.scan(b)) for a, b in RESCANS.items()])
        print("Rescans:", NAMES, changes.round(2).tolist())
        sizes = np.abs(changes)
        print(f"Mean absolute change: brain {sizes[:, 0].mean():.2f}, hippocampus {sizes[:, 1:3].mean():.2f}")

    def _warped_rescans(self, name, make_field):
        for first, second in RESCANS.items():
            scan, labels = read_scan(self.scan(second)), read_labels(self.scan(second, "dseg")).data
            field = make_field(labels, np.ones(3))
            path = self.made(f"{name}{second}", partial(known.warped, scan.data, field), scan.affine)
            before, after = (self.changes(self.scan(first), later) for later in (self.scan(second), path))
            self.found(f"{name} {first}:", before, after, known.true_changes(field, labels))

    def known(self):
        self._warped_rescans("spreading", known.spreading)

    def borders(self):
        """Fields that the method's prior does not favour: they move only borders, or scale a hippocampus in place."""

        def field(labels, spacing):
            right = known.shrinking(labels == 47, spacing, -0.05)
            left = known.receding(labels == 48, spacing, -0.05, 1.5)
            ventricles = known.receding(known.regions(labels)["Ventricles"], spacing, 0.1)
            return right + left + ventricles + known.receding(labels > 0, spacing, -0.01, 2.0)

        self._warped_rescans("borders", field)

    def swap(self):
        for first, second in RESCANS.items():
            pair = self.scan(first), self.scan(second)
            left = (100 + self.changes(*pair)) * (100 + self.changes(*pair[::-1])) / 100 - 100
            print(f"There and back, {first}:", left.round(4))

    def heads(self):
        """A whole head against itself as another session gives it, 0.9% too large. The skull does not change."""
        path = self.data / "scans/head_T1w.nii.gz"
        result = segment(path)
        head, affine, labels = result.scan.data, result.scan.affine, result.labels
        spacing = nib.affines.voxel_sizes(affine)
        field = known.within_skull(known.spreading(labels, spacing), labels, spacing)

        def changes(name, make):
            return self.changes(path, self.made(name, lambda: known.rescanned(make(), affine, 1, 1.003), affine))

        print("Whole head, no change:", (before := changes("head", lambda: head)).round(2))
        self.found(
            "Warped:",
            before,
            changes("head_warped", lambda: known.warped(head, field)),
            known.true_changes(field, labels),
        )
        self.found("Wasted:", before, changes("head_wasted", lambda: known.wasted(head, labels, -0.01)), {NAMES[0]: -1})

    def lesions(self):
        scores = []
        for person in ("01", "03", "19"):
            result = self.compare(*(self.data / f"clinical/sub-{person}_ses-{n}_FLAIR.nii.gz" for n in (1, 2)))
            reference = read_labels(self.data / f"lesions/changes/sub-{person}_ses-2_label-change_mask.nii.gz").data > 0
            scores.append(dice(result.labels > 0, reference))
            parts, count = ndimage.label(result.labels > 0, np.ones((3, 3, 3)))
            touching, largest = len(np.unique(parts[reference & (parts > 0)])), result.lesions[0].volume_mm3
            print(
                f"sub-{person}: Dice {scores[-1]:.3f}; {touching} of {count} touch the mask; largest {largest:.0f} mm³"
            )
        print(f"Mean Dice {np.mean(scores):.3f}")

    def copies(self):
        for name in ("clinical/sub-19_ses-2", "lesions/val/sub-P14_ses-2"):
            scan = read_scan(path := self.data / f"{name}_FLAIR.nii.gz")
            noisier = partial(known.rescanned, scan.data, scan.affine, 2, noise=0.06)
            copy = self.made(f"{Path(name).name}_copy", noisier, scan.affine)
            print(f"{name} and its copy: lesions of", [round(x.volume_mm3) for x in self.compare(path, copy).lesions])

    def people(self):
        self.compare(self.scan("1003"), self.scan("1004"))
        self.compare(*(self.data / f"clinical/sub-{person}_ses-2_FLAIR.nii.gz" for person in ("03", "19")))


def main(data, work, *parts):
    benchmark = Benchmark(data, work)
    for part in parts or ("rescans", "known", "borders", "swap", "heads", "lesions", "copies", "people"):
        getattr(benchmark, part)()


if __name__ == "__main__":
    main(*sys.argv[1:])
