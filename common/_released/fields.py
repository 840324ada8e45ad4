from brainbundles.atlas.velocity_fields import (
    PIECE,
    box_points,
    exponentiate,
    in_voxels,
    jacobian_determinants,
    resize,
    roughness,
    sample,
    sample_voxels,
    voxel_sides,
)
