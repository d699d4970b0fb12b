"""What `estimate` returns: the table of figures, diagnostics, microdata and plots."""
