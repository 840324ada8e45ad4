"""What runs a config: the loop over a cohort and its workers, the trainer and the validator."""

from .._released import old_modules

__path__.append(old_modules("engine"))
