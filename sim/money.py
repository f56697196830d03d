"""The label of money in what is printed and drawn. The code's own texts call it $."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_label = ContextVar("currency", default="$")


@contextmanager
def in_currency(label: str) -> Iterator[None]:
    token = _label.set(label)
    try:
        yield
    finally:
        _label.reset(token)


def priced(text: str) -> str:
    """One of our own units or headings, such as "Profit ($)". Never pass it a user's text."""
    return text.replace("$", _label.get())


def with_label(digits: str) -> str:
    label = _label.get()
    return f"{label}\N{NO-BREAK SPACE}{digits}" if label[-1].isalpha() else label + digits
