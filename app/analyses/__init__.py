"""One module for each model family: its sections of the study, and the steps that run it."""
