"""Outcome and propensity models, each fitted to a block of replicates at once."""
