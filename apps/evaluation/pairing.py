"""Find the maps of each method and of the reference, and name them so that partners have the same name."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from brainbundles.errors import UsageError
from brainbundles.io.formats.file_kinds import VOLUMES, scan_stem, split_name

_LABELS = re.compile(r"(^|[_.-])(d?seg|segmentation|synthseg|labels?|pred|prediction)$", re.IGNORECASE)
_MASK = re.compile(r"(^|[_.-])(brain_?)?mask$", re.IGNORECASE)
_SCAN = re.compile(r"[_.-](T1w?|T2w?|PDw?|FLAIR|CT)$", re.IGNORECASE)
_PROBABILITY = re.compile(r"_probseg$|_pve_([012])$", re.IGNORECASE)
_ENTITY = re.compile(r"_(desc|label)-([^_]+)", re.IGNORECASE)
_FAST_TISSUES = {"0": "CSF", "1": "GM", "2": "WM"}

Maps = dict[str, dict[str, list[Path]]]
"""Files by scan, then by tissue: "" for the label map, "GM" for a probability map. Two files are a clash."""


@dataclass(frozen=True)
class _File:
    path: Path
    folder: Path
    stem: str
    desc: str
    tissue: str


def find_maps(results: Sequence[Path], reference: Path) -> tuple[dict[str, Maps], Maps]:
    """The maps of each method, by the method's name, and those of the reference.

    A folder is a method, or one for each `desc-` in it. Files that are named one by one are a method
    together, unless the reference is a file too: then each is a method, and is paired whatever its name.
    """
    results = list({path.resolve(): path for path in results}.values())
    for path in (*results, reference):
        if not path.exists():
            raise UsageError(f"{path}: no such file or folder; check the path")
    truth = _reference_files(reference, results)
    places: dict[str, set[Path]] = defaultdict(set)
    for file in truth:
        places[file.stem].add(file.folder)
    shared = {stem for stem, folders in places.items() if len(folders) > 1}
    references = _by_scan(truth, shared)

    sources = {_absolute(path): _result_files(path, truth) for path in results if path.is_dir()}
    named = [_absolute(path) for path in results if not path.is_dir()]
    if named and reference.is_dir():
        root = Path(os.path.commonpath([path.parent for path in named]))
        sources[root] = [*sources.get(root, []), *(_parse(path, root) for path in named)]
    elif named:
        sources |= {path: [_File(path, Path(), truth[0].stem, "", truth[0].tissue)] for path in named}

    methods = {}
    for name, files in zip(_short_names(list(sources)), sources.values(), strict=True):
        descs = sorted({file.desc for file in files})
        for desc in descs:
            method = f"{name} ({desc})" if desc and len(descs) > 1 else name
            methods[method] = _by_scan([file for file in files if file.desc == desc], shared)
    return methods, references


def _reference_files(reference: Path, results: list[Path]) -> list[_File]:
    if not reference.is_dir():
        return [_parse(reference, reference.parent)]
    # Results may lie below the references, or beside them with a `desc-` in their names.
    below = [path.resolve() for path in results if reference.resolve() in path.resolve().parents]
    files = _search(reference, below)
    return [file for file in files if not file.desc] or files


def _result_files(folder: Path, truth: list[_File]) -> list[_File]:
    """A folder that holds nothing but the references is scored against itself."""
    files = _search(folder, [])
    taken = {file.path.parent.resolve() / file.path.name for file in truth}
    return [file for file in files if file.path.parent.resolve() / file.path.name not in taken] or files


def _search(folder: Path, skipped: list[Path]) -> list[_File]:
    """Probability maps, and the best candidates for label maps: named as such, else masks, else all but scans."""
    images = {
        path: split_name(path)[0]
        for path in sorted(folder.rglob("*"))
        if path.name.lower().endswith(VOLUMES)
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and not any(path.resolve().is_relative_to(other) for other in skipped)
    }
    probabilities = [path for path, name in images.items() if _PROBABILITY.search(name)]
    labels = [path for path, name in images.items() if _LABELS.search(name)]
    if not labels and not probabilities:
        in_labels = [path for path in images if path.parent.name.lower().startswith("labels")]
        masks = [path for path, name in images.items() if _MASK.search(name)]
        labels = in_labels or masks or [path for path, name in images.items() if not _SCAN.search(name)]
    if not labels and not probabilities:
        raise UsageError(f"{folder}: holds no label map or probability map; they are named like sub-01_dseg.nii.gz")
    return [_parse(path, folder) for path in (*labels, *probabilities)]


def _parse(path: Path, root: Path) -> _File:
    name = split_name(path)[0]
    entities = {key.lower(): value for key, value in _ENTITY.findall(name)}
    tissue = ""
    if found := _PROBABILITY.search(name):
        tissue = _FAST_TISSUES[found[1]] if found[1] else entities.get("label", "probability").upper()
    suffix = _PROBABILITY if tissue else _LABELS if _LABELS.search(name) else _MASK
    stem = _SCAN.sub("", _ENTITY.sub("", suffix.sub("", name)))
    folder = path.parent.relative_to(root)
    return _File(path, folder, scan_stem(stem) if stem else folder.as_posix(), entities.get("desc", ""), tissue)


def _by_scan(files: list[_File], shared: set[str]) -> Maps:
    """A stem that the reference has in several folders is known by its folder too."""
    maps: Maps = {}
    for file in files:
        scan = (file.folder / file.stem).as_posix() if file.stem in shared else file.stem
        maps.setdefault(scan, {}).setdefault(file.tissue, []).append(file.path)
    return dict(sorted(maps.items()))


def _absolute(path: Path) -> Path:
    """Unlike `resolve`, this keeps the name of a link, which is all that tells a git-annex file's scan."""
    return Path(os.path.normpath(path.absolute()))


def _short_names(paths: list[Path]) -> list[str]:
    """The last parts of each path, as few as tell them all apart."""
    depth = 1
    while len({path.parts[-depth:] for path in paths}) < len(paths):
        depth += 1
    return [Path(*path.parts[-depth:]).as_posix() for path in paths]
