"""Weights and replicate weights that let the donors answer questions that no call asked."""
