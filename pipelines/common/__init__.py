"""What every layer uses: errors, limits, quarters, atomic files, encodings and DuckDB."""
