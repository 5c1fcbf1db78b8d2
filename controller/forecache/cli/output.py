"""What commands print. With --json, standard output holds the JSON object and nothing else."""

import json
import sys
from collections.abc import Iterable, Mapping


def plain(text: str) -> str:
    """Users' text, with any control characters spelled out so that a terminal only shows them."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(text: str) -> None:
    print(plain(text), file=sys.stderr, flush=True)


class Output:
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json

    def line(self, text: str = "") -> None:
        print(plain(text), file=sys.stderr if self._as_json else sys.stdout, flush=True)

    def notes(self, notes: Iterable[str]) -> None:
        for note in notes:
            say(f"note: {note}")

    def result(self, values: Mapping[str, object]) -> None:
        if self._as_json:
            print(json.dumps(values, allow_nan=False), flush=True)
