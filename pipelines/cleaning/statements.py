"""The SQL statements in sql/."""

from importlib import resources
from string import Template


def statement(name: str, **fragments: str) -> str:
    """Return the file `name`, with each ${placeholder} replaced by SQL that is already quoted."""
    text = (resources.files(__package__) / "sql" / f"{name}.sql").read_text("utf-8")
    return Template(text).safe_substitute(fragments)
