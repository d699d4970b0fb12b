"""What is published: numbered releases of each quarter, and wakat.duckdb built from them."""
