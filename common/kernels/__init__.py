"""Loops compiled by numba, arrays in and out."""
