"""The bundles in MONAI Label. Only `app`, `datastore` and `server` import it."""
