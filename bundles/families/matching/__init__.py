"""Global approximate block matching, which gab and gab_denoise share."""
