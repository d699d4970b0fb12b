"""The HTML pages. These modules choose what is shown, and templates/ lays it out."""
