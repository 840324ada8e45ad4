"""The labels of a trained copy, which are those of the atlas that it was trained with."""

from pathlib import Path

from brainbundles.bundle.finding import METADATA, TRAINED, name_channels, read_metadata
from brainbundles.core.label_table import LabelTable
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.results.record import encode_json


def list_labels(output_dir: str | Path, table: LabelTable) -> None:
    """If `output_dir` is a trained bundle, its metadata gets the labels of `table`."""
    folder = Path(output_dir)
    if (folder / TRAINED).is_file():
        write_if_changed(folder / METADATA, encode_json(name_channels(read_metadata(folder), table)))
