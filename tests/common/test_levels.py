from pathlib import Path

import numpy as np
import pytest

from brainbundles.assets import find_label_table
from brainbundles.core.label_table import Label, LabelTable
from brainbundles.core.scan import Scan
from brainbundles.core.segmentation import Segmentation
from brainbundles.core.totals import total_rows, total_volumes
from brainbundles.errors import UsageError
from brainbundles.levels import LEVELS, at_level, merge_labels

TABLE = find_label_table(".", "structures.tsv")
# Each structure has as many voxels as its id.
LABELS = np.repeat(TABLE.channel_ids, TABLE.channel_ids).reshape(-1, 1, 1)
EVERY_LEVEL = [(level, merge_sides) for level in LEVELS for merge_sides in (False, True)]


def result_at(table, labels=None):
    labels = merge_labels(LABELS, TABLE, table) if labels is None else labels
    return Segmentation(Scan(Path("a.nii"), labels, np.diag([2.0, 1, 1, 1])), labels, labels > 0, table)


def test_the_number_of_labels_at_each_level():
    assert [len(at_level(TABLE, *level)) for level in EVERY_LEVEL] == [134, 71, 46, 26, 26, 12, 9, 3]


@pytest.mark.parametrize("level", EVERY_LEVEL)
def test_a_level_holds_each_structure_once_and_mirrors_as_they_do(level):
    table = at_level(TABLE, *level)
    assert table.structures == TABLE and len({label.name for label in table}) == len(table)
    assert result_at(table).volumes == {x.index: 2 * sum(part.index for part in x.members) for x in table}
    ids = np.array(TABLE.channel_ids)
    mirrored = dict(zip(table.channel_ids, np.array(table.channel_ids)[table.mirror_channels], strict=True))
    merged_then_mirrored = [mirrored[index] for index in merge_labels(ids, TABLE, table)]
    assert merged_then_mirrored == merge_labels(ids[TABLE.mirror_channels], TABLE, table).tolist()


def test_ids_and_names():
    def found(index, *level):
        return next((x.index, x.name) for x in at_level(TABLE, *level) if index in [part.index for part in x.members])

    assert found(60, "parcels", True) == (59, "Thalamus")
    assert found(183, "groups", False) == (105, "Left Frontal lobe")
    assert found(11, "groups", False) == (4, "Midline Ventricles")
    assert [found(index, "tissues", True)[0] for index in (52, 60, 45)] == [1, 2, 3]


@pytest.mark.parametrize("level", ["groups", "tissues"])
def test_parcels_merge_further_as_structures_do(level):
    parcels, coarse = at_level(TABLE, "parcels"), at_level(TABLE, level, True)
    twice = merge_labels(merge_labels(LABELS, TABLE, parcels), parcels, coarse)
    np.testing.assert_array_equal(twice, merge_labels(LABELS, TABLE, coarse))


def test_levels_that_cannot_be_had_are_refused():
    merged = at_level(TABLE, "parcels", True)
    with pytest.raises(UsageError, match="cannot tell 'Right Accumbens' from 'Left Accumbens'"):
        merge_labels(LABELS, merged, at_level(TABLE, "parcels"))
    with pytest.raises(UsageError, match="no level 'lobes'"):
        at_level(TABLE, "lobes")
    with pytest.raises(UsageError, match="gives none for 'Pons'"):
        at_level(LabelTable((Label(1, "Pons", "#000000"),)), "groups")


def test_totals_have_their_worked_out_values():
    rows = {name: volumes for name, *volumes in total_rows(result_at(TABLE))}
    assert rows["Ventricles"] == [2 * (4 + 11 + 49 + 50 + 51 + 52), 2 * (50 + 52), 2 * (49 + 51)]
    assert rows["Other CSF"] == [2 * 46, None, None]
    assert rows["Cerebral cortex"][0] == 2 * np.count_nonzero(LABELS >= 100)
    assert rows["White matter"][0] == 2 * (35 + 40 + 41 + 44 + 45 + 61 + 62 + 69)
    assert rows["Whole brain"][0] == 2 * LABELS.size - rows["Ventricles"][0] - rows["Other CSF"][0]


@pytest.mark.parametrize(("level", "count"), [("parcels", 16), ("groups", 14), ("tissues", 3)])
def test_a_level_has_the_totals_that_its_labels_allow(level, count):
    every, found = ({x.name: x.total for x in total_volumes(result_at(t))} for t in (TABLE, at_level(TABLE, level)))
    assert len(found) == count and "Whole brain" in found and found.items() <= every.items()


def test_a_table_of_a_part_of_the_brain_has_no_total_for_the_whole():
    table = LabelTable(tuple(label for label in TABLE if label.group in ("Insula", "Cerebral white matter")))
    assert [total.name for total in total_volumes(result_at(table, LABELS))] == ["Cerebral white matter", "Insula"]
