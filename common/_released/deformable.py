from brainbundles.atlas.deformable import (
    LEVELS,
    Lattice,
    Level,
    Mismatch,
    blur,
    check_smoothness,
    check_steps,
    fit_velocity,
    match_contrast,
    register_to_template,
)
