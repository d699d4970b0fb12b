"""The calls to the library, and the rules on what may be published."""
