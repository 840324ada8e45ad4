"""FreeSurfer's ids, names and colours, as of its version 6, and which of our structures each id takes."""

from pathlib import Path

from brainbundles.io.tables.rows import read_label_table

TABLE = read_label_table(Path(__file__).with_name("ids.tsv"))
NAMES = {label.index: label.name for label in TABLE}
HEMISPHERES = {"lh": 1000, "rh": 2000}  # A region's id is this plus its number.
REGIONS = {index - 1000: name.removeprefix("ctx-lh-") for index, name in NAMES.items() if 1000 < index < 2000}

# FreeSurfer's ids on the left and on the right
WHITE, CORTEX, CEREBELLAR_CORTEX = (2, 41), (3, 42), (8, 47)

# Our ids. Gyrus g has 100 + 2g on the right, and 101 + 2g on the left; five of those pairs are not in use.
FIRST_GYRUS, GYRI = 100, 54
ID_COUNT = FIRST_GYRUS + 2 * GYRI
VERMIS = (71, 72, 73)  # FreeSurfer has none: it is cerebellar cortex of either side.
STRUCTURES = {
    2: (45,),
    4: (52,),
    5: (50,),
    7: (41,),
    8: (39,),
    10: (60,),
    11: (37,),
    12: (58,),
    13: (56,),
    14: (4,),
    15: (11,),
    16: (35,),
    17: (48,),
    18: (32,),
    24: (46,),
    26: (30,),
    28: (62, 75),  # An aseg has no basal forebrain, and the ventral diencephalon is its nearest kin there.
    41: (44,),
    43: (51,),
    44: (49,),
    46: (40,),
    47: (38,),
    49: (59,),
    50: (36,),
    51: (57,),
    52: (55,),
    53: (47,),
    54: (31,),
    58: (23,),
    60: (61, 76),
    85: (69,),
}
