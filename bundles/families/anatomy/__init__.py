"""Checks of an aligned brain against ordinary anatomy, for the bundles that give volumes. They need no labels."""
