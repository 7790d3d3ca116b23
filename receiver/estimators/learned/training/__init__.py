"""From samples to a LearnedModel. `train.py` has the steps in order."""
