"""What `freesurfer=true` adds to the time of a head, on an idle machine.

python -m tests.benchmarks.freesurfer_speed SCAN
"""

import sys
from statistics import median

from .speed import run


def main(scan):
    """The two take turns, as a machine's speed drifts."""
    pairs = [
        [
            median(run(setting, scan, 3, "slant", "--set", setting))
            for setting in ("freesurfer=false", "freesurfer=true")
        ]
        for _ in range(3)
    ]
    added = sorted(exported / plain - 1 for plain, exported in pairs)
    print(f"it adds {median(added):.0%} ({added[0]:.0%} to {added[-1]:.0%}) to {median(x for x, _ in pairs):.1f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
