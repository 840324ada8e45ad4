"""What a cohort's table needs to go into a paper, for the bundles whose measures do."""
