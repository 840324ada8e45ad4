"""Keeps what later versions must open. Run it once, in the checkout of a release.

It writes VERSION.zip here, with files that a user may have stored, and notes the shipped bundles' configs and scripts
in the family `trained`, which tells them from a user's by that.

python PATH/TO/pin.py
"""

import json
import shutil
import sys
from contextlib import chdir, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

SMALL_SLANT = ["--set", "channels=4,4,4,4", "--set", "voxel_size=2", "--set", "patch_shape=24,24,24"]
TRAINING = ["train", "slant", "scans", "-o", "my_slant", "--labels", "table.tsv", "--overlay", "fast", *SMALL_SLANT]
TABLE = "index\tname\n10\tFluid\n20\tGrey\n30\tWhite\n"


def store_files(checkout):
    """A result with thickness, a copy of em_mrf, a training under way, a label server's round, and their results."""
    from brainbundles.cli.main import main
    from brainbundles.label.models import find_models
    from brainbundles.label.tuning import Submission, fine_tune
    from tests.phantom import HEAD_GRID, head_on, save
    from tests.tissue_phantom import tissues

    def command(*arguments):
        with suppress(SystemExit):
            main(list(arguments))

    grid = HEAD_GRID.coarser(2)
    scan = save(Path("scans/a_T1w.nii.gz"), (head_on(grid) / 8).round().astype("u1"), grid.affine)
    labels = save(Path("scans/a_dseg.nii.gz"), 10 * tissues(), grid.affine)
    Path("table.tsv").write_text(TABLE)
    shutil.copytree(checkout / "bundles/em_mrf", "em_mrf", ignore=shutil.ignore_patterns("__pycache__"))
    command("run", "slant", str(scan), "-o", "results", "--set", "thickness=true")
    command(*TRAINING, "--steps", "2")
    model = find_models(["./my_slant"], Path("label_server").resolve())["my_slant"]
    fine_tune(model, [Submission("a", scan, labels)], {"steps": 1})
    for name, bundle in {"em_mrf": "./em_mrf", "my_slant": "./my_slant", "round": model.current()}.items():
        command("run", str(bundle), str(scan), "-o", "work")
        (result,) = Path("work").glob("*_dseg.nii.gz")
        result.rename(f"labels_of_{name}.nii.gz")
        shutil.rmtree("work")
    for folder in ("my_slant/cache", "label_server/training/my_slant/cache", *Path().rglob("__pycache__")):
        shutil.rmtree(folder)


def note_bundles(checkout, version):
    from brainbundles.trained import layout

    roots = [path.parents[1] for path in sorted(checkout.glob("bundles/*/configs/metadata.json"))]
    origins = {root.name: layout.origin_of(layout.read_files(root)) for root in roots}
    Path(layout.__file__).with_name("released").joinpath(f"{version}.json").write_text(json.dumps(origins) + "\n")


if __name__ == "__main__":
    import brainbundles

    checkout, target = Path.cwd(), Path(__file__).resolve().with_name(brainbundles.__version__)
    sys.path.insert(0, str(checkout))
    note_bundles(checkout, brainbundles.__version__)
    with TemporaryDirectory() as work, chdir(work):
        store_files(checkout)
        shutil.make_archive(str(target), "zip", work)
