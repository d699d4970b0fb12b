"""Standard errors: in closed form, and from replicates."""
