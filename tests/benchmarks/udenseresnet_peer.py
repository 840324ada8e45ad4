"""Time and memory of udenseresnet beside ANTs' N4 and Atropos. It needs antspyx, and an idle machine.

python tests/benchmarks/udenseresnet_peer.py DATA

Our times run from reading the scan to its written files. That of ANTs ends with labels in memory.
"""

import sys
from pathlib import Path

from speed import measure, run

PEER = """
import sys, time
sys.path.insert(0, sys.argv[2])
from em_mrf_peer import atropos
start = time.perf_counter()
atropos(sys.argv[1])
print(f"N4 and Atropos, the stripped scan: {time.perf_counter() - start:.1f} s", file=sys.stderr)
"""


def main(data):
    stripped = Path(data, "miccai2012/val/sub-1003_T1w.nii.gz")
    run("udenseresnet, a stripped 1 mm scan", stripped, 3, "udenseresnet")
    run("udenseresnet, a whole head", Path(data, "scans/head_T1w.nii.gz"), 2, "udenseresnet")
    measure("-c", PEER, stripped, Path(__file__).parent)


if __name__ == "__main__":
    main(*sys.argv[1:])
