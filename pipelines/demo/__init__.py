"""A synthetic population with known truth, served by a stand-in for CBOP."""
