"""What is known about how each sample was drawn."""
