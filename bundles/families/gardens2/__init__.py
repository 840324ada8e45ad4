"""Gardens2, which is a bundle of its own and the first stage of plasom."""
