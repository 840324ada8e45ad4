"""The bundles in MONAI Label. Only `app` and `server` import it."""
