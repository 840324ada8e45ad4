"""The step that gives a result its subject's folder."""

import glob
import json
import re
from pathlib import Path
from typing import Any

from brainbundles import __version__
from brainbundles.core.label_table import LabelTable
from brainbundles.core.segmentation import Segmentation
from brainbundles.errors import InputError, UsageError
from brainbundles.io.checksums import file_checksum
from brainbundles.io.inputs import ScanInput

from .ids import HEMISPHERES, NAMES, STRUCTURES, VERMIS
from .images import convert_labels, image_files
from .measures import cortical_measures, global_measures
from .regions import SHIPPED, RegionAtlas
from .stats import ROWS, aparc_stats, aseg_stats

SUBJECTS_DIR, COLUMN = "freesurfer", "freesurfer_subject"


def subject_name(source: ScanInput) -> str:
    """Subjects lie side by side, so the stem gets its folders' names, but for those that a BIDS stem implies."""
    folders = source.folder.as_posix()
    if found := re.match(r"(sub-[^_]+)(?:_(ses-[^_]+))?", source.stem):
        folders = re.sub(rf"(^|/){re.escape('/'.join(filter(None, found.groups())))}/anat$", "", folders)
    return "_".join([*Path(folders).parts, source.stem])


def _result_name(source: ScanInput) -> str:
    return (source.folder / source.stem).as_posix()


def _is_taken(folder: Path, source: ScanInput, output_dir: Path) -> bool:
    """Whether the subject's `folder` is FreeSurfer's own, or that of another result which is still there."""
    stats = folder / "stats/aseg.stats"
    if not stats.is_file() or not stats.stat().st_size:
        return (folder / "scripts").exists()  # recon-all makes this hours before its statistics.
    if not (found := re.search(rb'^# result (".*")\s*$', stats.read_bytes(), re.MULTILINE)):
        return True
    owner = json.loads(found[1])
    return owner != _result_name(source) and any(output_dir.glob(f"{glob.escape(owner)}_desc-*_dseg.json"))


class ExportFreeSurfer:
    """If `enabled`, adds the files of `freesurfer/SUBJECT/`, and the labels with FreeSurfer's ids as `freesurfer`.

    It follows the step that measures thickness.
    """

    def __init__(self, table: LabelTable, enabled: bool = True) -> None:
        self.atlas = RegionAtlas.load() if enabled else None
        if self.atlas:
            gyri = [index + side for index in self.atlas.divisions for side in (0, 1)]
            if set(table.channel_ids) != {0, *VERMIS, *gyri}.union(*STRUCTURES.values()):
                raise UsageError(
                    "freesurfer=true needs the 134 structures that slant ships with, and these labels differ"
                )

    def depends_on(self, source: ScanInput) -> dict[str, Any]:
        """It is asked before the network runs, and so is the place to refuse a folder that is taken."""
        if self.atlas and source.output_dir:
            folder = source.output_dir / SUBJECTS_DIR / subject_name(source)
            if _is_taken(folder, source, source.output_dir):
                cause = f"{folder} came from FreeSurfer or from another scan"
                raise InputError(source.path, f"{cause}; move that folder, or choose another output folder")
        return {"freesurfer_atlas": file_checksum(SHIPPED)} if self.atlas else {}

    def __call__(self, result: Segmentation) -> Segmentation:
        if not self.atlas:
            return result
        labels = convert_labels((result.unmerged or result).labels, self.atlas)
        measures, size = global_measures(result, labels), result.scan.voxel_volume
        counts = {index: int(labels.counts[index]) for index in ROWS}
        cortex = {side: cortical_measures(result, labels, base) for side, base in HEMISPHERES.items()}
        entry = {
            "measures": measures,
            "volumes_mm3": {NAMES[index]: round(count * size, 1) for index, count in counts.items()},
            **{side: {"regions": regions, "whole": whole} for side, (regions, whole) in cortex.items()},
        }
        result = result.adding(attributes={"freesurfer": labels}, entries={"freesurfer": entry})
        if not result.source:
            return result
        subject = subject_name(result.source)
        origin = [
            "generating_program brainbundles",
            f"cvs_version brainbundles {__version__} slant",
            "note not made by FreeSurfer: these are slant's boundaries under FreeSurfer's names; do not pool the two",
            f"result {json.dumps(_result_name(result.source))}",
            f"subjectname {' '.join(subject.split())}",
            f"qc_status {'doubtful' if result.doubts else 'ok'}",
            f"thickness_status {result.columns.get('thickness_status', 'none')}",
        ]
        files = {
            **{f"mri/{name}": file for name, file in image_files(result, labels).items()},
            "stats/aseg.stats": aseg_stats(origin, measures, counts, size),
            **{f"stats/{side}.aparc.stats": aparc_stats(origin, side, measures, *cortex[side]) for side in cortex},
        }
        return result.adding(
            files={f"{SUBJECTS_DIR}/{subject}/{name}": file for name, file in files.items()}, columns={COLUMN: subject}
        )
