"""Each module adds commands to `wakat`, and imports their work only when one is run."""
