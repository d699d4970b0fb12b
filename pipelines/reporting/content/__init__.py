"""The figures that a publication may show. Suppressed ones get no further than this."""
