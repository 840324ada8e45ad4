"""Files. `inputs` finds scans, `read` reads one, and `results` writes what was made of it. No torch."""
