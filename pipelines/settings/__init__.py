"""wakat.toml: its keys, and reading it."""
