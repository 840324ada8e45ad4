"""Muon against the paper's L-BFGS for dense_unet: the lowest validation loss after about 2,400 passes of a sample.

python tests/benchmarks/dense_optimisers.py DATA
"""

import sys
import time
from tempfile import TemporaryDirectory

from brainbundles.bundle import open_bundle

RUNS = {
    "Muon": ([], {"steps": 300, "save_every": 50}),
    "L-BFGS, 16 samples": (["lbfgs"], {"steps": 25, "batch_size": 16}),
    "L-BFGS, 48 samples": (["lbfgs"], {"steps": 9, "batch_size": 48}),
}


def main(data):
    for name, (overlays, settings) in RUNS.items():
        with TemporaryDirectory() as folder:
            settings = settings | {"data_dir": data, "output_dir": folder, "series_count": 93}
            with open_bundle("dense_unet", ["train", "simulated", *overlays], settings) as parser:
                parser.get_parsed_content("initialize")
                trainer, start = parser.get_parsed_content("trainer"), time.process_time()
                trainer.run()
                print(f"{name}: {time.process_time() - start:.0f} CPU-seconds")


if __name__ == "__main__":
    main(*sys.argv[1:])
