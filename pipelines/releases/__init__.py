"""Releases as they are stored. Only `older` knows the formats of earlier versions."""
