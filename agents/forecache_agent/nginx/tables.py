"""nginx's lookup tables, written so that whatever a key or a value holds stays text.

All text here is Latin-1, so that each character is one byte of a URL.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate

DOLLAR = 'geo $fc_dollar { default "$"; }'
"""nginx has no escape for a dollar sign, so a variable stands for it."""
_LONGEST_WORD = 4000  # nginx reads up to 4,096 bytes.
_DRAWS = 256

Entries = Iterable[tuple[str, str]]


def quoted(text: str) -> str:
    """One word, in which variables still count."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'


def literal(text: str) -> str:
    """For a value that may have variables: text that has none."""
    return text.replace("$", "${fc_dollar}")


def pattern(text: bytes) -> str:
    """A regular expression that matches only this."""
    return re.sub(
        r"[^\w/-]", lambda c: rf"\x{ord(c[0]):02x}", text.decode("latin-1"), flags=re.ASCII
    )


def table(
    source: str, variable: str, entries: Entries, default: str = "", volatile: bool = False
) -> str:
    """A `map`. A key that starts with a tilde is a regular expression. Others ignore case.

    nginx works a map out once for each request, unless it is `volatile`.
    """
    lines = ["    volatile;\n"] if volatile else []
    lines += [f"    {quoted(key)} {quoted(value)};\n" for key, value in entries]
    return (
        f"map {quoted(source)} ${variable} {{\n{''.join(lines)}    default {quoted(default)};\n}}"
    )


def fits(url: bytes) -> bool:
    """Whether a table can hold it."""
    return len(quoted(literal(url.decode("latin-1")))) < _LONGEST_WORD // 2


def url_table(variable: str, words: Mapping[bytes, str], default: str) -> str:
    """A variable that has the word of exactly the request's URL, or else the default.

    `map` ignores case, so its value lists every spelling with its word, and a second map picks the
    right one. An equals sign stands for the spelling with no capitals, which most URLs have.
    """
    spellings: dict[bytes, str] = defaultdict(str)
    for url, word in words.items():
        key = url.lower()
        spelling = "=" if key == url else literal(url.decode("latin-1"))
        listed = f"{spellings[key]} {spelling} {word}"
        if fits(url) and (len(listed) < _LONGEST_WORD // 2 or len(quoted(listed)) < _LONGEST_WORD):
            spellings[key] = listed
    if not words:
        return table("", variable, [], default)
    rows = [(key.decode("latin-1"), listed) for key, listed in sorted(spellings.items()) if listed]
    pairs = r"(?:\S++ \S++ )*?"
    exact = [(rf"~^(?:[^A-Z ]++ {pairs}=|(\S++) {pairs}\1) (\S++)", "$2")]
    return "\n".join(
        [
            table("$request_uri", f"{variable}_any", rows),
            table(f"$request_uri${variable}_any", f"{variable}_one", exact, default),
            table(f"${variable}_any", variable, [("", default)], f"${variable}_one"),
        ]
    )


def url_set(variable: str, urls: Iterable[bytes]) -> str:
    """A variable that equals the request's URL just if that is one of these.

    It is quicker than `url_table`, which it needs only for URLs that differ in case alone.
    """
    rows, twins = dict[bytes, bytes | None](), dict[bytes, str]()
    for url in filter(fits, urls):
        if (other := rows.setdefault(url.lower(), url)) != url:
            twins |= dict.fromkeys(filter(None, (url, other)), "1")
            rows[url.lower()] = None
    spelt = (
        (key.decode("latin-1"), literal(url.decode("latin-1")) if url else "$fc_twin")
        for key, url in sorted(rows.items())
    )
    tables = [table("$request_uri" if rows else "", variable, spelt)]
    if twins:
        tables.append(url_table("fc_twins", twins, ""))
        tables.append(table("$fc_twins", "fc_twin", [("1", "$request_uri")]))
    return "\n".join(tables)


def hash_sizes(keys: Sequence[bytes]) -> str:
    """With so much room, nginx's first try at a table succeeds. It would otherwise try them all."""
    longest = max((len(key) for key in keys if len(key) < _LONGEST_WORD), default=0)
    bucket_bytes = 64 * (max(longest, 64) // 8 + 1)
    return f"map_hash_max_size {max(2 * len(keys), 16384)};\nmap_hash_bucket_size {bucket_bytes};"


def draw_tables(
    source: str, variable: str, options: Mapping[str, Sequence[tuple[str, float]]], rest: str
) -> str:
    """A variable that has one of the words of the option in `source`, by their probabilities.

    The draw is the first two hexadecimal digits of the request's random id. The first decides
    alone where it can, which keeps the tables small.
    """
    coarse, fine = [], []
    for option, choices in options.items():
        draws = list(_outcomes(choices, rest))
        for first in range(16):
            outcomes = draws[16 * first : 16 * first + 16]
            ((usual, _),) = Counter(outcomes).most_common(1)
            coarse.append((f"{option}:{first:x}", usual))
            fine += [(f"{option}:{first:x}{k:x}", w) for k, w in enumerate(outcomes) if w != usual]
    return "\n".join(
        [
            table("$request_id", "fc_digit", [("~^(.)", "$1")]),
            table("$request_id", "fc_digits", [("~^(..)", "$1")]),
            table(f"{source}:$fc_digit", "fc_usual", coarse, rest),
            table(f"{source}:$fc_digits", variable, fine, "$fc_usual"),
        ]
    )


def _outcomes(choices: Sequence[tuple[str, float]], rest: str) -> Iterator[str]:
    ends = list(accumulate(probability for _, probability in choices))
    for draw in range(_DRAWS):
        reached = (
            word for (word, _), end in zip(choices, ends, strict=True) if draw + 0.5 < end * _DRAWS
        )
        yield next(reached, rest)


def hash_table(variable: str, buckets: Sequence[str]) -> str:
    """A variable that has the word of the bucket that the request's URL hashes to."""
    ends = [place + 1 for place, word in enumerate(buckets[:-1]) if word != buckets[place + 1]]
    lines, start = [], 0
    for end in ends:  # Shares are in hundredths of a percent.
        if (share := 10_000 * end // len(buckets) - start) > 0:
            lines.append(f"    {share / 100:.2f}% {quoted(buckets[end - 1])};\n")
            start += share
    lines.append(f"    * {quoted(buckets[-1])};\n")
    return f"split_clients $request_uri ${variable} {{\n{''.join(lines)}}}"
