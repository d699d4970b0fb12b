"""Each group of tables: its description, the stage that makes it, and its checks."""
