from brainbundles.methods.block_matching import (
    Patches,
    Search,
    SingularValue,
    Sorted,
    sort_patches,
    to_bytes,
)
