"""Everything that rests on MNI space: registration, deformations and priors."""
