"""Dagster: a thin layer of assets, checks and automation over the plain functions."""
