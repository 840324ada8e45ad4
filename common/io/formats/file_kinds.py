"""What a file's name says about its format and its subject."""

import re
from os import PathLike
from pathlib import Path

NIFTI = (".nii", ".nii.gz")
PAIR_HEADER = (".hdr", ".hdr.gz")
PAIR_VOXELS = (".img", ".img.gz")
MGH = (".mgz", ".mgh", ".mgh.gz")
MINC = (".mnc", ".mnc.gz")
NRRD = (".nrrd", ".nhdr")
METAIMAGE = (".mha", ".mhd")
MATLAB = (".mat",)
DICOM = (".dcm", ".dicom", ".ima")
VOLUMES = (*NIFTI, *PAIR_HEADER, *MGH, *MINC, *NRRD, *METAIMAGE)


def split_name(path: Path) -> tuple[str, str]:
    """The name without its image extension, and that extension in lower case (empty if it has none)."""
    for extension in (*VOLUMES, *PAIR_VOXELS, *DICOM, *MATLAB):
        if path.name.lower().endswith(extension):
            return path.name[: -len(extension)], extension
    return path.name, ""


def scan_stem(path: str | PathLike[str]) -> str:
    """What results are named after: the name of the file or DICOM folder, without extension and `_T1w`."""
    path = Path(path)
    stem, _ = split_name(path.resolve() if path.name in ("", "..") else path)
    return re.sub(r"_T1w(?=_|$)", "", stem, flags=re.IGNORECASE) or stem or "scan"


def entity_of(key: str, path: str | PathLike[str]) -> str:
    """The BIDS entity `key` nearest to the end of `path`, such as "sub-01" for "sub"; empty if it has none."""
    found = re.findall(rf"(?:^|[/_]){key}-((?:[^\W_]|[+-])+)(?=[/_.]|$)", Path(path).as_posix(), re.IGNORECASE)
    return f"{key}-{found[-1]}" if found else ""


def companion(path: Path, extensions: tuple[str, ...]) -> Path | None:
    """The file beside `path` with the same stem and one of `extensions`, in any letter case."""
    stem, _ = split_name(path)
    usual = [path.with_name(stem + spelling) for known in extensions for spelling in (known, known.upper())]
    found = next((file for file in usual if file.exists()), None)
    if found or not path.parent.is_dir():
        return found
    others = (file for file in path.parent.iterdir() if file.name.startswith(stem))
    return min((file for file in others if file.name[len(stem) :].lower() in extensions), default=None)


def header_file(path: Path) -> Path:
    """The .hdr of an .img that has one; any other path as it is."""
    return (split_name(path)[1] in PAIR_VOXELS and companion(path, PAIR_HEADER)) or path
