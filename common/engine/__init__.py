"""What runs a config: the loop over a cohort, and its workers."""
