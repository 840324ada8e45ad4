"""Pack bundles as zips that run where this project is not installed."""

import hashlib
import json
import os
import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from io import BytesIO
from pathlib import Path
from urllib.parse import quote

from brainbundles.assets import NON_COMMERCIAL
from brainbundles.bundle.finding import COMMON, FAMILIES, check_channels, read_metadata
from brainbundles.bundle.settings import read_config
from brainbundles.errors import InputError, UsageError
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.results.output_folder import check_output_folder
from brainbundles.trained.layout import with_all_code

INDEX = "model_info.json"
INDEX_VERSION = 1
_SOURCE_SUFFIXES = (".py", ".json", ".yaml", ".yml", ".html", ".jinja", ".j2")
_LEFT_OUT = tuple(f"common/{name}/" for name in ("bundles", "cli", "evaluation", "label"))  # where a wheel has them
_SHIM = '''"""Makes the folder common/ beside this file importable as `brainbundles`. Written by `brainbundles pack`."""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

_spec = spec_from_file_location(__name__, Path(__file__).resolve().parent / "common" / "__init__.py")
sys.modules[__name__] = module_from_spec(_spec)
_spec.loader.exec_module(sys.modules[__name__])
'''


def _files(folder: Path) -> Iterator[Path]:
    """All files below `folder`, without hidden ones and caches."""
    for parent, folders, names in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if name != "__pycache__" and not name.startswith(".")]
        yield from (Path(parent, name) for name in names if not name.startswith("."))


def families_of(sources: bytes) -> list[Path]:
    """The folders of the families that the code and configs in `sources` name, and of those that these name."""
    found: list[Path] = []
    unread = [sources]
    while unread:
        source = unread.pop()
        for family in FAMILIES.glob("*/__init__.py"):
            name = rb"\bbrainbundles(\.| import [\w, ]*\b)%s\b" % family.parent.name.encode()
            if family.parent not in found and re.search(name, source):
                found.append(family.parent)
                unread += map(Path.read_bytes, family.parent.glob("*.py"))
    return found


def bundle_contents(root: Path) -> dict[str, bytes]:
    """The files of the packed bundle by their path within its folder.

    All shared data comes along, but for the non-commercial files if the metadata has `commercial_use`. A loose
    file beside configs/ comes along only if the bundle spells out its name. Other folders, such as the cache of a
    training run with its scans, never do.
    """
    files = {path.relative_to(root).as_posix(): path for name in ("docs", "models") for path in _files(root / name)}
    if "models/model.pt" not in files:
        raise UsageError(f"{root} has no models/model.pt; train it before you pack it")
    files |= {f"common/{path.relative_to(COMMON).as_posix()}": path for path in _files(COMMON)}
    files = {name: path for name, path in files.items() if not name.startswith(_LEFT_OUT)}
    code = with_all_code(root)
    sources = b"\n".join(content for name, content in code.items() if name.endswith(_SOURCE_SUFFIXES))
    for family in families_of(sources):
        files |= {f"families/{path.relative_to(FAMILIES).as_posix()}": path for path in _files(family)}
    files |= {path.name: path for path in root.iterdir() if path.is_file() and not path.name.startswith(".")}
    barred = NON_COMMERCIAL if read_metadata(root).get("commercial_use") else ()

    def is_needed(name: str) -> bool:
        if "/" in name:
            return name.removeprefix("common/assets/") not in barred
        return "license" in name.lower() or (os.fsencode(name) in sources and name != "checkpoint.pt")

    contents = code | {name: path.read_bytes() for name, path in files.items() if is_needed(name)}
    pages = {name: _with_links_inside(name, contents) for name in contents if name.endswith(".md")}
    return contents | pages | {"brainbundles.py": _SHIM.encode()}


def _with_links_inside(page: str, contents: dict[str, bytes]) -> bytes:
    """The Markdown `page`, in which each link to a page that stays behind in the project has become plain text."""

    def mended(link: re.Match[bytes]) -> bytes:
        target = os.fsdecode(link[2])
        if not target.startswith("../") or posixpath.normpath(f"{page}/../{target}") in contents:
            return link[0]
        folder = posixpath.dirname(page if page.startswith("common/") else f"bundles/NAME/{page}")
        path = posixpath.normpath(f"{folder}/{target}")
        if path.startswith("common/") and path in contents:
            return b"[%s](%s%s)" % (link[1], os.fsencode(posixpath.relpath(path, posixpath.dirname(page))), link[3])
        return b"%s (`%s` in brainbundles)" % (link[1], os.fsencode(path))

    return re.sub(rb"!?\[([^][]*)\]\(([^)#]+)([^)]*)\)", mended, contents[page])


def _zip(folder: str, contents: dict[str, bytes]) -> bytes:
    """An archive that depends on nothing but names and contents: not on times, owners or the order on the disk."""
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in sorted(contents.items()):
            entry = zipfile.ZipInfo(f"{folder}/{name}", date_time=(1980, 1, 1, 0, 0, 0))
            entry.create_system, entry.external_attr = 3, 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED, compresslevel=6)
    return buffer.getvalue()


def pack_bundles(roots: Sequence[Path], output_dir: Path, base_url: str = "") -> list[Path]:
    """Write `NAME_vVERSION.zip` for each bundle and the index, and return their paths.

    The index has the form of the MONAI model zoo's, whose `checksum` is a SHA-1. It keeps the entries of zips that
    were packed into the folder earlier.
    """
    folder = check_output_folder(output_dir)
    releases: dict[str, tuple[str, Path]] = {}
    for root in roots:
        metadata = read_metadata(root)
        check_channels(root)
        release = f"{metadata['name']}_v{metadata['version']}"
        if releases.setdefault(release, (metadata["name"], root))[1] != root:
            raise UsageError(f"two bundles would be packed as {release}.zip; change the name in one's metadata.json")
    earlier = read_config(folder / INDEX) if (folder / INDEX).exists() else {}
    index = {release: entry for release, entry in earlier.items() if (folder / f"{release}.zip").exists()}
    try:
        for release, (name, root) in releases.items():
            archive = _zip(name, bundle_contents(root))
            write_if_changed(folder / f"{release}.zip", archive)
            index[release] = {
                "format_version": INDEX_VERSION,
                "checksum": hashlib.sha1(archive, usedforsecurity=False).hexdigest(),
                "sha256": hashlib.sha256(archive).hexdigest(),
                "source": f"{base_url.rstrip('/')}/{quote(release)}.zip" if base_url else f"{release}.zip",
            }
            write_if_changed(folder / INDEX, (json.dumps(index, indent=2, sort_keys=True) + "\n").encode())
    except OSError as error:
        raise InputError(error.filename or folder, f"{error.strerror}; put that right and pack again") from error
    return [*(folder / f"{release}.zip" for release in releases), folder / INDEX]
