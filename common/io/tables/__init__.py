"""Text tables: those that users write, and those that results hold."""
