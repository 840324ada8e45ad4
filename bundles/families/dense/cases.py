"""What both methods learn from: labelled series, read from a folder or simulated."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import track

from brainbundles.errors import UsageError
from brainbundles.io.formats.file_kinds import entity_of

from .anatomy import Anatomy, read_anatomy
from .files import find_labelled_series
from .frames import header_frame, is_oriented, labelled_frame
from .read import SeriesReader, read_regions
from .regions import REGIONS
from .series import Series
from .simulation import Protocol, simulate


@dataclass(frozen=True)
class Case:
    """The three `images` (3, X, Y) of a series, its `labels` and standard `frame`. A `subject` may have many cases.

    `upright` is the frame of the whole slice by its header, or the standard one if that has no orientation.
    """

    subject: str
    images: np.ndarray
    labels: np.ndarray
    frame: np.ndarray
    upright: np.ndarray

    @classmethod
    def of(cls, subject: str, series: Series, labels: np.ndarray) -> "Case":
        frame = labelled_frame(series, labels)
        upright = header_frame(series) if is_oriented(series) else frame
        return cls(subject, series.images().astype(np.float16), labels, frame, upright)


def checksum(cases: Sequence[Case]) -> str:
    """Tells a resumed training whether its labels are still the same."""
    return hashlib.sha256(b"".join(hashlib.sha256(case.labels.tobytes()).digest() for case in cases)).hexdigest()


def read_cases(data_dir: str | None, reader: SeriesReader, skip_unlabelled: bool = False) -> list[Case]:
    """Every labelled series of a folder. Those below one `sub-X`, or named after it, are one subject's."""
    if not data_dir:
        raise UsageError("set data_dir to a folder of labelled series")
    cases, pairs = [], find_labelled_series(Path(data_dir), skip_unlabelled)
    for path, labels_path in track(pairs, f"reading {len(pairs)} labelled series", console=Console(stderr=True)):
        series, name = reader(path), path.relative_to(data_dir)
        labels = read_regions(labels_path, series, REGIONS, "remove the file")
        subject = entity_of("sub", name) or name.as_posix()
        cases.append(Case.of(subject, series, labels))
    return cases


def read_anatomies(data_dir: str | None, patterns: Sequence[str], with_scans: bool) -> list[Anatomy]:
    """The label maps of a folder that match `patterns`; `with_scans`, each `X_dseg` with the `X_T1w` beside it."""
    paths = sorted({path for pattern in patterns for path in Path(data_dir).glob(pattern)}) if data_dir else []
    if not paths:
        raise UsageError(f"data_dir must name a folder with label maps at {' or '.join(patterns)}")
    anatomies = []
    for path in track(paths, f"reading {len(paths)} label maps", console=Console(stderr=True)):
        scan = path.with_name(path.name.replace("_dseg", "_T1w"))
        anatomies.append(read_anatomy(path, scan if with_scans and scan != path and scan.is_file() else None))
    return anatomies


def simulate_cases(anatomies: Sequence[Anatomy], count: int, seed: int = 0, clean: bool = False) -> list[Case]:
    """`count` cases of every kind, of each anatomy in turn. `clean` ones have no noise or shading, as templates."""
    cases = []
    for number in track(range(count), f"simulating {count} series", console=Console(stderr=True)):
        anatomy, rng = anatomies[number % len(anatomies)], np.random.default_rng([seed, number])
        simulation = simulate(anatomy, _random_protocol(anatomy, rng, clean), rng)
        cases.append(Case.of(anatomy.name, simulation.series(), simulation.labels))
    return cases


def _random_protocol(anatomy: Anatomy, rng: np.random.Generator, clean: bool) -> Protocol:
    contrast = str(rng.choice(("t1", "flat", "bright_csf"), p=(0.5, 0.38, 0.12)))
    pixel = 1.1 if clean else rng.uniform(1.0, 1.5) if rng.random() < 0.7 else rng.uniform(1.5, 2.8)
    rows, columns = np.rint((np.full(2, 240) if clean else rng.uniform(150, 260, 2)) / pixel).astype(int).tolist()
    is_moving = not clean and rng.random() < 0.85
    return Protocol(
        contrast="scan" if anatomy.scan is not None and rng.random() < 0.7 else contrast,
        stripped=not anatomy.has_head or rng.random() < 0.2,
        shape=(rows, columns),
        pixel=pixel,
        thickness=int(rng.choice((3, 5) if clean else (1, 1, 3, 5, 7))),
        offset=int(rng.integers(-2, 3) if clean else rng.integers(-3, 4)),
        tilt=rng.normal(0, 10),
        bend=0 if clean else rng.uniform(0, 2.5),
        descent=rng.uniform(3, 16) if rng.random() < 0.3 else 0,
        gates=1 if clean else int(rng.integers(3, 13)),
        directions=1 if clean else int(rng.integers(1, 3)),
        encoding_frequency=np.exp(rng.uniform(np.log(0.2), np.log(2))),
        motion=rng.uniform(0.03, 0.7) * is_moving,
        flow=rng.uniform(0.3, 3) * (is_moving and rng.random() < 0.55),
        snr=np.inf if clean else np.exp(rng.uniform(np.log(6), np.log(150))),
        shading=0 if clean else rng.uniform(0, 0.25),
    )
