"""What training needs before the first step: subjects, simulated scans, patches, losses and optimisers."""
