"""Time and peak memory of whole runs, beside `import monai`. Run it on an idle machine.

python tests/benchmarks/speed.py SCAN [presets] [lesions] [fine] [cohort] [CHECKOUT]

CHECKOUT is the folder of another version of this project, whose slant is then timed in turn with this one's.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

# Notes the time before each scan is read and after its files are written.
CHILD = """
import json, os, sys, time
os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")  # the command does, but here torch is imported before it runs
from brainbundles.cli.main import main
from brainbundles.engine.pipeline import ScanJob
job, times = ScanJob.__call__, []
def timed(self, scan):
    start = time.perf_counter()
    outcome = job(self, scan)
    times.append(time.perf_counter() - start)
    json.dump(times, open(sys.argv[1], "w"))
    return outcome
ScanJob.__call__ = timed
main(sys.argv[2:])
"""
FINE = """
import sys, nibabel, numpy
from brainbundles.core.grid import Grid, resample
from brainbundles.io.read import read_scan
scan = read_scan(sys.argv[1])
grid = Grid.centred((352, 512, 512), 0.5, Grid(scan.data.shape, scan.affine).corners.mean(0))
nibabel.save(nibabel.Nifti1Image(resample(scan.data, scan.affine, grid).astype("i2"), grid.affine), sys.argv[2])
"""


def measure(*arguments, env=None):
    """Seconds and peak GB of a Python process."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, env=env)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def run(title, scan, copies, bundle, *options, checkout=None):
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        scans = [shutil.copy(scan, folder / f"{number}_{Path(scan).name}") for number in range(copies)]
        ages = [f"{Path(each).name.partition('.')[0].replace('_T1w', '')}\t45\tM" for each in scans]  # for centiles
        (folder / "participants.tsv").write_text("\n".join(["participant_id\tage\tsex", *ages]))
        if checkout:
            (folder / "brainbundles").symlink_to(Path(checkout, "common").resolve())
        command = ("-c", CHILD, folder / "times", "run", bundle, *scans, "-o", folder / "out", *options)
        total, memory = measure(*command, env=os.environ | {"PYTHONPATH": temporary} if checkout else None)
        times = json.loads((folder / "times").read_text())
    print(f"{title}: median {median(times):.1f} s a scan, first {times[0]:.1f} s, all {total:.0f} s, {memory:.2f} GB")
    return times


def side_by_side(bundle, scan, copies, checkout, *options, pairs=3):
    """Runs of `bundle` in turn with that of `checkout`. A machine's speed drifts, so each pair gives its own ratio."""
    theirs, ours, old = [], [], Path(checkout, "bundles", bundle)
    for _ in range(pairs):
        theirs.append(median(run(f"{bundle} of {checkout}", scan, copies, old, *options, checkout=checkout)))
        ours.append(median(run(bundle, scan, copies, bundle, *options)))
    ratios = sorted(new / old for new, old in zip(ours, theirs, strict=True))
    spread = f"{median(ratios):.2f} of it ({ratios[0]:.2f} to {ratios[-1]:.2f})"
    print(f"{bundle}: {median(ours):.1f} s against {median(theirs):.1f} s, {spread}")


def main(scan, *parts):
    print("import monai: {:.1f} s, {:.2f} GB".format(*min(measure("-c", "import monai") for _ in range(2))))
    for checkout in filter(os.path.isdir, parts):
        side_by_side("slant", scan, 3, checkout, pairs=5)
    if "presets" in parts or not parts:
        run("slant", scan, 3, "slant")
        run("slant, fast", scan, 3, "slant", "--overlay", "fast")
        run("brain_mask", scan, 3, "brain_mask")
    if "lesions" in parts:  # SCAN is a FLAIR then
        for bundle in 2 * ("slant", "lesions"):
            run(bundle, scan, 3, bundle)
    if "fine" in parts or not parts:
        with TemporaryDirectory() as folder:
            measure("-c", FINE, scan, Path(folder, "fine.nii.gz"))
            run("slant, 352 x 512 x 512 at 0.5 mm", Path(folder, "fine.nii.gz"), 1, "slant")
    if "cohort" in parts or not parts:
        for copies in (5, 50):
            run(f"slant, fast, {copies} scans", scan, copies, "slant", "--overlay", "fast")


if __name__ == "__main__":
    main(*sys.argv[1:])
