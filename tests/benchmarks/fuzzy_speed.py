"""HaralickFeatures beside mahotas, the SOM beside MiniSom, and whole runs of both bundles. Run it on an idle machine.

python tests/benchmarks/fuzzy_speed.py DATA [haralick] [som] [bundles]

mahotas and MiniSom use one thread. Ours use all that torch may, so their CPU time is given too.
"""

import sys
import time
from pathlib import Path

import numpy as np
from mahotas.features import haralick as mahotas_haralick
from minisom import MiniSom
from speed import measure, run

BRAIN, IBSR = "miccai2012/train/sub-1000_T1w.nii.gz", "ibsr18/val/sub-06_T1w.nii.gz"
WINDOWS, ROWS, SIDE, UNIT = 2000, 200_000, 10, 256


def timed(work):
    """The result of `work`, and its seconds on the clock and on the CPU."""
    start, cpu = time.perf_counter(), time.process_time()
    return work(), time.perf_counter() - start, time.process_time() - cpu


def fastest(work):
    return min((timed(work) for _ in range(4)), key=lambda each: each[1])


def load(data):
    # A child process counts its parent's memory as its own, so torch is not imported before `bundles` has run.
    from brainbundles.io.read import read_scan
    from brainbundles.transforms import HaralickFeatures

    return np.ascontiguousarray(read_scan(data / BRAIN).data), HaralickFeatures()


def bundles(data):
    print("import monai: {:.1f} s, {:.2f} GB".format(*measure("-c", "import monai")))
    for scan in (IBSR, "scans/head_T1w.nii.gz"):
        for bundle in ("gardens2", "plasom"):
            run(f"{bundle}, {scan}", data / scan, 3, bundle)


def haralick(data):
    volume, transform = load(data)
    brain = volume > 0
    _, seconds, cpu = fastest(lambda: transform.within(volume, brain))
    greys = np.pad(np.minimum(volume * 16 / volume.max(), 15).astype(np.uint8), 1, mode="edge")
    corners = np.random.default_rng(0).choice(np.argwhere(brain), WINDOWS)
    cubes = [greys[x : x + 3, y : y + 3, z : z + 3] for x, y, z in corners]
    theirs = np.array(timed(lambda: [mahotas_haralick(cube, return_mean=True) for cube in cubes])[1:])
    theirs *= brain.sum() / WINDOWS
    print(f"Haralick, {brain.sum():,} voxels of a brain: {seconds:.2f} s, {cpu:.2f} CPU-s")
    print(f"mahotas, from {WINDOWS:,}: {theirs[0]:.0f} s; {theirs[0] / seconds:.0f} x, {theirs[1] / cpu:.0f} x by CPU")
    _, seconds, cpu = timed(lambda: transform(volume[None]))
    print(f"Haralick, all {volume.size:,} voxels of the image: {seconds:.2f} s, {cpu:.2f} CPU-s")


def som(data):
    from brainbundles.self_organising.maps import fit_sheet, nearest_nodes

    volume, transform = load(data)
    features = np.random.default_rng(0).choice(transform.within(volume, volume > 0).T, 2 * ROWS, replace=False)
    standard = ((features - features.mean(0)) / features.std(0)).clip(-6, 6)
    rows, unseen = np.split(np.pad(UNIT * standard, ((0, 0), (0, 1))).round().astype(np.int16), 2)

    def minisom():
        peer = MiniSom(SIDE, SIDE, rows.shape[1], random_seed=0)
        peer.random_weights_init(values := rows / UNIT)
        peer.train(values, ROWS)
        return peer.get_weights() * UNIT

    results = {"ours": fastest(lambda: fit_sheet(rows, SIDE)), "MiniSom, one epoch": timed(minisom)}
    for name, (nodes, seconds, cpu) in results.items():
        error = np.sqrt(nearest_nodes(unseen, nodes.reshape(SIDE**2, -1))[1]).mean() / UNIT
        distances = np.square(unseen[:5000, None] - nodes.reshape(SIDE**2, -1)).sum(2)
        apart = np.ptp(np.unravel_index(distances.argsort(1)[:, :2], (SIDE, SIDE)), axis=2).max(0) > 1
        print(
            f"{name}: {seconds:.2f} s, {cpu:.2f} CPU-s; quantisation error {error:.4f}, topographic {apart.mean():.2f}"
        )
    (_, *ours), (_, *theirs) = results.values()
    print(f"{SIDE} x {SIDE} nodes, {ROWS:,} rows: {theirs[0] / ours[0]:.0f} x, {theirs[1] / ours[1]:.0f} x by CPU")


def main(data, *parts):
    for part in (bundles, haralick, som):
        if part.__name__ in parts or not parts:
            part(Path(data))


if __name__ == "__main__":
    main(*sys.argv[1:])
