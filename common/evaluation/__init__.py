"""Metrics and statistics for comparing segmentations."""

from .._released import old_modules

__path__.append(old_modules("evaluation"))
