"""Training and scoring which inference does without: pairs, subjects, the trainer, the validator."""
