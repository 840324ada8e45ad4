from brainbundles.io.slicer_segments import (
    Drawing,
    Segment,
    encode_segmentation,
    numbered_for_slicer,
    qc_of,
    read_drawing,
    renumber,
)
