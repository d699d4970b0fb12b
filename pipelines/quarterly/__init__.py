"""One quarter, from its inputs to checked estimates. Plain functions; Dagster only calls them."""
