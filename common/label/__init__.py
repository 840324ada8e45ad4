"""The bundles in MONAI Label. Only `app`, `datastore` and `server` import it."""

from .._released import old_modules

__path__.append(old_modules("label"))
