"""Loops compiled by numba, arrays in and out. A bundle's own belong here too, as the cache goes by module name."""
