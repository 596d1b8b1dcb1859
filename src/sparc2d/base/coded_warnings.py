"""This module gives a result's warnings a text for people, and a code for programs.

A result lists them in two attributes, `warnings` and `warning_codes`, with one line for each.
"""

from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any, Self

UNKNOWN = "unknown"  # results of file format 3 or older hold no codes, so their warnings get this


class CodedWarning(str):
    """A CodedWarning is the text of a warning, with a `code` that says what kind it is.

    Examples
    --------
    >>> warning = CodedWarning("large_drift", "the tracking error is large")
    >>> warning.code
    'large_drift'
    >>> print(warning.reworded(f"cube.fits: {warning}"))
    cube.fits: the tracking error is large
    """

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        warning = super().__new__(cls, text)
        warning.code = code
        return warning

    def __reduce__(self) -> tuple[Any, ...]:
        """Keep the code when the warning is copied or pickled."""
        return type(self), (self.code, str(self))

    def reworded(self, text: str) -> Self:
        """Return a warning of the same kind with another text."""
        return type(self)(self.code, text)


def warning_attributes(warnings: Iterable[str]) -> dict[str, str]:
    """Return the attributes in which a result stores these warnings."""
    texts = []
    codes = []
    for warning in warnings:
        texts.append(" ".join(warning.splitlines()))  # a file's name may hold a line break
        codes.append(getattr(warning, "code", UNKNOWN))
    return {"warnings": "\n".join(texts), "warning_codes": "\n".join(codes)}


def read_warnings(attrs: Mapping[str, Any]) -> list[CodedWarning]:
    """Return the warnings that a result's attributes hold."""
    texts = attrs.get("warnings", "").splitlines()
    codes = attrs.get("warning_codes", "").splitlines()[: len(texts)]
    pairs = zip_longest(codes, texts, fillvalue=UNKNOWN)
    return [CodedWarning(code, text) for code, text in pairs]
