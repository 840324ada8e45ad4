"""T1, T2, FLAIR and proton density: telling them apart, normalising them, and simulating them from T1."""
