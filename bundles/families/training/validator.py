"""Scoring a bundle against reference labels."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from ignite.engine import Events
from ignite.metrics import Average
from monai.engines import Evaluator

from brainbundles.core.overlap import dice_by_label
from brainbundles.core.segmentation import Segmentation
from brainbundles.engine.pipeline import Pipeline
from brainbundles.errors import UsageError
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.tables.rows import format_table

from .pairs import find_labelled_scans
from .subjects import read_reference


class Validator(Evaluator):
    """Runs the whole pipeline on each labelled scan of `data_dir`, and scores it on the scan's own grid.

    The metric `mean_dice` is the mean over the table's labels that a reference has, then over scans. `dice.tsv` in
    `output_dir` gets a row for each scan and label. `reference` turns a file of labels into the result's ids, if they
    differ.
    """

    def __init__(
        self,
        data_dir: str | None,
        output_dir: str | None,
        device: torch.device,
        network: torch.nn.Module,
        preprocessing: Callable[..., Any],
        inferer: Callable[..., Any],
        postprocessing: Callable[..., Any],
        reference: Callable[[Path, Segmentation], np.ndarray] | None = None,
        contrast: str = "T1w",
    ) -> None:
        if not data_dir or not output_dir:
            raise UsageError("set data_dir to a folder of labelled scans, and output_dir to the folder for the scores")
        self.pipeline = Pipeline(device, network, preprocessing, inferer, postprocessing)
        self.reference = reference or (lambda path, result: read_reference(path, result.scan, result.table))
        self.table_path, self.rows = Path(output_dir, "dice.tsv"), list[tuple[str, int, str]]()
        pairs = find_labelled_scans(data_dir, contrast=contrast)
        super().__init__(device, pairs, len(pairs), key_val_metric={"mean_dice": Average()}, decollate=False)
        self.logger.setLevel(logging.CRITICAL)
        self.add_event_handler(Events.COMPLETED, self._conclude)

    def _iteration(self, engine: Any, batchdata: Any) -> Any:
        scan, labels = batchdata
        result = self.pipeline(scan)
        reference = self.reference(labels, result)
        dice = dice_by_label(result.labels, reference, result.table.channel_ids[1:])
        self.rows += [(scan.name, index, f"{value:.4f}") for index, value in dice.items()]
        mean = float(np.mean(list(dice.values())))
        print(f"{scan.name}: Dice {mean:.4f}", flush=True)
        return mean

    def _conclude(self) -> None:
        write_if_changed(self.table_path, format_table(("scan", "index", "dice"), self.rows).encode())
        print(f"Mean Dice {self.state.metrics['mean_dice']:.4f}; each label's is in {self.table_path}")
