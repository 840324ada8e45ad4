"""What the two DENSE bundles share: series, their three images, biomarkers, the report and the simulator."""
