"""How the names of columns are compared."""

import re


def bare(name: str) -> str:
    """A column's name without its case, blanks and unit."""
    return re.sub(r"\(.{0,100}\)|\[.{0,100}\]|[\W_]", "", name.casefold())
