"""Where a volume lies among those of healthy people of the same age."""
