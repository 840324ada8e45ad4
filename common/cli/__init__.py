"""The `brainbundles` command."""
