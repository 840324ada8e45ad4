"""Making the bank, and the paper's search for the number of templates and the threshold (section 5.1)."""

import json
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import track

from brainbundles.core.overlap import dice_by_label
from brainbundles.dense.cases import Case
from brainbundles.dense.regions import REGIONS
from brainbundles.errors import UsageError
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.results.record import encode_json
from brainbundles.io.tables.rows import format_table

from .network import TemplateBank
from .registration import resized


def search(
    network: TemplateBank,
    cases: Sequence[Case],
    output_dir: str,
    counts: Sequence[int],
    thresholds: Sequence[float],
    limit: int,
) -> None:
    """Segments up to `limit` of the templates, which `cases` have made, each with those of the other subjects.

    The mean Dice of each count and threshold goes to `search.tsv`. If `output_dir` is a bundle, the best pair
    becomes its default.
    """
    if len({case.subject for case in cases}) < 2:
        raise UsageError("the search needs the series of two subjects or more")
    if min(*counts, limit) < 1 or not all(0 < threshold < 1 for threshold in thresholds):
        raise UsageError("search_counts and search_limit must be at least 1, and search_thresholds between 0 and 1")
    scores: dict[tuple[int, float], list[float]] = {pair: [] for pair in product(sorted(counts), thresholds)}
    for number in track(range(0, len(cases), -(-len(cases) // limit)), "searching", console=Console(stderr=True)):
        own = [other for other, case in enumerate(cases) if case.subject == cases[number].subject]
        mask = network.masks[number].numpy()
        votes = network.votes(network.templates[number].numpy() / np.float32(255), max(counts), own)
        for count, threshold in scores:
            shares = np.stack([resized(share, len(mask)) for share in votes[:count].mean(0)])
            labels = (shares.argmax(0) + 1) * (shares.max(0) >= threshold)
            scores[count, threshold] += dice_by_label(labels, mask, list(REGIONS.values())).values()

    rows = [(*pair, round(float(np.mean(dice)), 4)) for pair, dice in scores.items()]
    write_if_changed(
        Path(output_dir, "search.tsv"), format_table(("template_count", "threshold", "dice"), rows).encode()
    )
    count, threshold, dice = max(rows, key=lambda row: row[2])
    print(f"Best: template_count={count} threshold={threshold}, with a mean Dice of {dice}")
    if (config := Path(output_dir, "configs", "inference.json")).is_file():
        best = {"template_count": count, "threshold": threshold}
        write_if_changed(config, encode_json(json.loads(config.read_bytes()) | best))
