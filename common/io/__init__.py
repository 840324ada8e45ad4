"""Finding inputs, reading scans and tables, and writing results."""
