"""Tables as people save them: any common format, encoding and way of writing a value."""
