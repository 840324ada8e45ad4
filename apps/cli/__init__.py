"""The `brainbundles` command: a file for each subcommand, and the making of zips."""
