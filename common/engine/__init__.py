"""The evaluators and trainers that configs name."""

from .._released import old_modules

__path__.append(old_modules("engine"))
