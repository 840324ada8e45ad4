"""Bundles that users have trained or copied: how their folders are made, and kept in step with this version."""
