"""Registers of job offers: how each is fetched, archived and read."""
