"""Training and evaluation, on people who were scanned again before anything could change."""

from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec

from brainbundles.engine.pipeline import Pipeline
from brainbundles.errors import InputError, UsageError
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.read import read_scan
from brainbundles.io.search.contrasts import parse_contrasts
from brainbundles.io.tables.rows import format_table

from .noise import SLICES_MM, fit_floors, format_floors
from .search import Pair, VisitSearch
from .volumes import Change


def fit_noise_floors(
    pipeline: Pipeline, search: VisitSearch, data_dir: str | None, output_dir: str | None, contrast: str, weights: Path
) -> None:
    """Writes the floors of the rescans in `data_dir`, and a copy of the `weights` that labelled them."""
    pairs, thin, thick = _pairs(search, data_dir, output_dir, contrast), [], []
    for pair in pairs:
        thin.append(_changes(pipeline, pair))
        with TemporaryDirectory() as folder:
            paths = [
                _thickened(x.scan.path, Path(folder, f"{i}.nii"), i / 2)
                for i, x in enumerate((pair.earlier, pair.later))
            ]
            (later,) = search.find(paths, (), Path(folder))
            thick.append(_changes(pipeline, search.pairs[later.path]))
    models = Path(str(output_dir), "models")
    write_if_changed(models / "noise_floors.tsv", format_floors(fit_floors(thin), fit_floors(thick)).encode())
    write_if_changed(models / "model.pt", Path(weights).read_bytes())


def score_rescans(
    pipeline: Pipeline, search: VisitSearch, data_dir: str | None, output_dir: str | None, contrast: str
) -> None:
    """Writes `rescans.tsv`: the mean absolute change of each region, which should be 0."""
    found = [_changes(pipeline, pair) for pair in _pairs(search, data_dir, output_dir, contrast)]
    sizes = {name: [abs(x) for each in found if (x := each[name].percent) is not None] for name in found[0]}
    rows = [(name, len(own), round(float(np.mean(own)), 3)) for name, own in sizes.items() if own]
    path = Path(str(output_dir), "rescans.tsv")
    write_if_changed(path, format_table(("name", "pairs", "mean_absolute_change_percent"), rows).encode())
    print(f"{rows[0][0]}: mean absolute change {rows[0][2]:.2f}%; each region's is in {path}")


def _pairs(search: VisitSearch, data_dir: str | None, output_dir: str | None, contrast: str) -> list[Pair]:
    if not data_dir or not output_dir:
        raise UsageError("set data_dir to a folder of rescans, a session each, and output_dir to that of the results")
    search.contrasts = parse_contrasts(contrast)
    if not (found := search.find([str(data_dir)], (), Path(output_dir))):
        raise InputError(data_dir, f"has no person with two scans; name them as sub-01_ses-1_{contrast}.nii.gz")
    return [search.pairs[scan.path] for scan in found]


def _changes(pipeline: Pipeline, pair: Pair) -> dict[str, Change]:
    result = pipeline.segment(pair.later.scan.path, pair.later.scan)
    if result.doubts:
        raise InputError(pair.later.scan.path, f"is no sound rescan: {result.doubts[0]} Leave it out")
    return result.changes


def _thickened(source: Path, path: Path, shift: float) -> str:
    """The scan in thick axial slices, which begin `shift` of a slice higher, as those of another visit would."""
    scan = read_scan(source)
    image = nib.as_closest_canonical(nib.Nifti1Image(scan.data, scan.affine))
    count = max(round(SLICES_MM[-1] / image.header.get_zooms()[2]), 1)
    data = image.get_fdata(dtype=np.float32)[:, :, (first := int(shift * count)) :]
    slices = data[:, :, : data.shape[2] // count * count].reshape(*data.shape[:2], -1, count)
    # Whatever was partly stripped away is wholly so.
    thick = slices.mean(3) * (slices.all(3) if (scan.data == 0).mean() > 0.6 else 1)
    to_thin = from_matvec(np.diag([1.0, 1, count]), [0, 0, first + (count - 1) / 2])
    nib.save(nib.Nifti1Image(thick, image.affine @ to_thin), path)
    return str(path)
