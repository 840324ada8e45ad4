"""Metrics and statistics for comparing segmentations."""
