"""The evaluators and trainers that configs name."""
