"""The time and memory that one more scan's run needs for the table and the index of a large cohort, on an idle machine.

python -m tests.benchmarks.large_cohort SCAN [COUNT]

The other results are copies of the scan's record and thumbnail.
"""

import json
import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from brainbundles.bundle.opening import run_config


def main(scan, count="10000"):
    with TemporaryDirectory() as folder:
        out, settings = Path(folder), {"input": [scan], "output_dir": folder}
        run_config("slant", ["inference"], settings)
        record = json.loads(next(out.glob("*_dseg.json")).read_text())
        thumbnail = next(out.glob("*_thumbnail.jpg")).read_bytes()
        for n in range(1, int(count)):
            record["input"]["sha256"] = f"{n:064x}"
            (out / f"copy{n}_desc-slant_dseg.json").write_text(json.dumps(record, indent=2))
            (out / f"copy{n}_desc-slant_thumbnail.jpg").write_bytes(thumbnail)
        start, cpu = time.perf_counter(), time.process_time()
        run_config("slant", ["inference"], settings)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        seconds = f"{time.perf_counter() - start:.0f} s ({time.process_time() - cpu:.0f} s of CPU)"
        print(f"{count} results: {seconds}, and at most {peak:.1f} GB with the segmentation")


if __name__ == "__main__":
    main(*sys.argv[1:])
