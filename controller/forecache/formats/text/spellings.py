"""Treating texts that differ only in their Unicode form as one.

macOS writes `é` as two code points where other systems write one, and a URL may have it as
`%C3%A9`. A file that was put together from several sources often has more than one of these forms.
"""

import re
from unicodedata import normalize
from urllib.parse import unquote

_ESCAPED = re.compile(r"(?:%[89a-fA-F][0-9a-fA-F])+")  # bytes beyond ASCII


class Spellings:
    """A record of the form in which each text was first seen."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def first_of(self, texts: list[str]) -> list[str]:
        """Return each text in the form in which it was first seen."""
        together = "".join(texts)
        if together.isascii() and not ("%" in together and _ESCAPED.search(together)):
            return texts
        return [self._first_form(text) for text in texts]

    def _first_form(self, text: str) -> str:
        plain = _ESCAPED.sub(lambda run: unquote(run[0], errors="surrogateescape"), text)
        return text if plain.isascii() else self._first.setdefault(normalize("NFC", plain), text)
