"""The time and memory of `change` for a pair, beside `slant` for one head and ANTs' SyN for the pair.

python -m tests.benchmarks.change_speed HEAD [peer]

Run it on an idle machine. The visits are the head, moved, with a new bias field and more noise.
"""

import json
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from brainbundles.io.read import read_scan

from ..known_change import rescanned
from ..phantom import save
from .speed import CHILD, measure, run


def peer(earlier, later):
    """With antspyx's defaults. It gives a deformation, and neither labels nor volumes."""
    import ants

    start = time.perf_counter()
    ants.registration(ants.image_read(str(earlier)), ants.image_read(str(later)), "SyN")
    print(f"antspyx {ants.__version__}, SyN: {time.perf_counter() - start:.0f} s")


def main(head, *parts):
    scan, slant = read_scan(head), median(run("slant", head, 3, "slant"))
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        visits = [
            save(folder / f"{n}.nii.gz", rescanned(scan.data, scan.affine, n).astype("i2"), scan.affine)
            for n in range(4)
        ]
        _, memory = measure("-c", CHILD, folder / "times", "run", "change", *visits, "-o", folder / "out")
        pair = median(json.loads((folder / "times").read_text()))
        print(
            f"change: median {pair:.1f} s a pair, {pair / slant:.1f} times slant's for a head, {memory:.2f} GB",
            flush=True,
        )
        if "peer" in parts:
            peer(*visits[:2])


if __name__ == "__main__":
    main(*sys.argv[1:])
