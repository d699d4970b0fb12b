"""Any register that serves JSON, as wakat.toml describes it."""
