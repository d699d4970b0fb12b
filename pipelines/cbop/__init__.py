"""The CBOP service, its downloads, and the archive that keeps them."""
