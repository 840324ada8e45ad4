"""Self-organising maps, which block matching and plasom share."""
