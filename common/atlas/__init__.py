"""Everything that rests on MNI space: registration, deformations, priors, and the levels of the atlas's labels."""
