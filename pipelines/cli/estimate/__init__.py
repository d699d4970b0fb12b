"""`wakat estimate`: the library, on files. `given` holds the command's flags throughout."""
