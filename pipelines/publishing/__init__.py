"""Taking a built quarter to the public, and knowing when one is due."""
