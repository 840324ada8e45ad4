"""Time and memory of udenseresnet beside ANTs' N4 and Atropos. It needs antspyx, and an idle machine.

python tests/benchmarks/udenseresnet_peer.py DATA

The first two times run from reading the scan to its written files. The others end with labels in memory.
"""

import os
import sys
from pathlib import Path

from speed import measure, run

PEER = """
import sys
sys.path.insert(0, sys.argv[2])
from em_mrf_peer import atropos, pipeline_of, timed
ways = {"udenseresnet": pipeline_of("udenseresnet"), "N4 and Atropos": atropos}
for name in ("udenseresnet", *ways, *ways):
    print(f"{name}, the stripped scan: {timed(ways[name], sys.argv[1])[1][0]:.1f} s", file=sys.stderr)
"""


def main(data):
    stripped = Path(data, "miccai2012/val/sub-1003_T1w.nii.gz")
    run("udenseresnet, a stripped 1 mm scan", stripped, 3, "udenseresnet")
    run("udenseresnet, a whole head", Path(data, "scans/head_T1w.nii.gz"), 2, "udenseresnet")
    measure("-c", PEER, stripped, Path(__file__).parent, env=os.environ | {"THP_MEM_ALLOC_ENABLE": "1"})


if __name__ == "__main__":
    main(*sys.argv[1:])
