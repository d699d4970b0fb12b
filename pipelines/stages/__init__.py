"""The cache of stages, and the lists of those that make a quarter and a flash."""
