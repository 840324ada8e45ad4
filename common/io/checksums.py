"""Checksums of files and of scans."""

import hashlib
import zlib
from io import BufferedReader
from pathlib import Path
from typing import cast
from zipfile import BadZipFile

from ..errors import InputError
from .formats.archive import open_file
from .read import read_scan, source_files


def file_checksum(path: Path) -> str:
    """SHA-256 in hexadecimal, also of a file in a zip: a series keeps its checksum when it is unpacked."""
    with path.open("rb") if path.is_file() else open_file(path) as file:
        return hashlib.file_digest(cast(BufferedReader, file), "sha256").hexdigest()


def scan_checksum(path: Path) -> str:
    """SHA-256 of a scan's file. For a scan of several files it is that of their sorted checksums, a line each."""
    try:
        checksums = sorted(map(file_checksum, source_files(path)))
    except (OSError, EOFError, BadZipFile, zlib.error) as error:
        read_scan(path)  # the reader can say better what is wrong
        raise InputError(path, f"cannot be read: {getattr(error, 'strerror', 'it is damaged')}") from error
    return checksums[0] if len(checksums) == 1 else hashlib.sha256("\n".join(checksums).encode()).hexdigest()
