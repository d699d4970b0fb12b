"""CBOP, the Polish register of job offers."""
