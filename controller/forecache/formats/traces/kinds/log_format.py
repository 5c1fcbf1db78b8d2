"""A log in the format that --log-format gives, as pasted from nginx's or Apache's configuration."""

import re
from collections.abc import Iterator
from dataclasses import replace

from forecache.errors import InputError, quoted
from forecache.formats.tables.patterns import QUOTED
from forecache.formats.tables.table import Table
from forecache.formats.traces.kinds.base import PatternFormat
from forecache.formats.traces.source import Source

_MOST_CHARS = 8192
# For each column, nginx's variables and Apache's directives that give it, the best first.
_COLUMNS = {
    "time": "$msec $time_iso8601 $time_local %t",
    "client": "$remote_addr %a %h %{c}a $realip_remote_addr $proxy_protocol_addr",
    "forwarded": """$http_x_forwarded_for $proxy_add_x_forwarded_for $http_cf_connecting_ip
        $http_x_real_ip %{x-forwarded-for}i %{cf-connecting-ip}i %{x-real-ip}i""",
    "site": "$host $http_host $server_name %{host}i %V %v",
    "request": "$request %r",
    "method": "$request_method %m",
    "url": "$request_uri $uri $document_uri %U",
    "query": "$args $query_string %q",
    "status": "$status %>s %s %<s",
    "size": "$body_bytes_sent $bytes_sent %b %B %O",
    "ttl": "$sent_http_cache_control $upstream_http_cache_control %{cache-control}o",
}
_REWRITTEN = ("$uri", "$document_uri", "%U")  # A server may rewrite these, so $request wins.
_ADDRESSES = r"\S*?(?:(?:, | : )\S+?)*"
_PATTERNS = {
    variable: pattern
    for variables, pattern in {
        _COLUMNS["status"]: "[0-9]{3}|-",
        _COLUMNS["size"]: "[0-9]{1,15}|-",
        _COLUMNS["forwarded"]
        + " $upstream_addr $upstream_status $upstream_response_time": _ADDRESSES,
        _COLUMNS["client"] + " $msec $time_iso8601 $request_method %m $request_uri": r"\S*?",
        _COLUMNS["site"]: r"[^\s/]*",
        "$time_local": r"\S+ [+-][0-9]{4}",
        "%t": r"\[[^\]]*\]",
        "$is_args": r"\??",
        "%q": r"(?:\?\S*?)?",
        "$args $query_string": r"\S*?",
        " ".join(_REWRITTEN): "[^?]*",
    }.items()
    for variable in variables.split()
}
_STRING = rf""""{QUOTED}"|'(?:[^'\\]|\\.)*'"""
_NGINX_VARIABLE = r"\$\{\w+\}|\$\w+"
_TIME_PART = r"%\{[^}]*\}t"
_APACHE_DIRECTIVE = (
    rf"{_TIME_PART}(?:[ .:T]?{_TIME_PART})*|%[<>]?!?[\d,]*(?:\{{[^}}]*\}})?[<>]?(?:\^..|[a-zA-Z%])"
)
_ESCAPES = {"t": "\t", "n": "\n", "r": ""}


class LogFormat(PatternFormat):
    """A format whose pattern is built from nginx's `log_format` or Apache's `LogFormat`."""

    names = ("log-format",)
    title = "the --log-format"
    is_log = True

    def __init__(self, pasted: str) -> None:
        text = _unquoted(pasted[:_MOST_CHARS]).strip()
        is_nginx = re.search(_NGINX_VARIABLE, text)
        parts = re.split(f"({_NGINX_VARIABLE if is_nginx else _APACHE_DIRECTIVE})", text)
        self._variables = parts[1::2]
        if len(pasted) > _MOST_CHARS or not {"request", "url"} & self._places().keys():
            raise InputError(
                f"--log-format {quoted(text)} must have one of $request, $request_uri, $uri, %r "
                f"and %U, and at most {_MOST_CHARS:,} characters; check the shell's quoting"
            )
        self.pattern = "".join(_pattern(parts)) + "$"

    def _places(self) -> dict[str, int]:
        """Return the index of the variable that gives each column."""
        plain = list(map(_plain, self._variables))
        if {"$request", "%r"} & set(plain):
            plain = ["" if variable in _REWRITTEN else variable for variable in plain]
        found = {name: [v for v in each.split() if v in plain] for name, each in _COLUMNS.items()}
        return {name: plain.index(each[0]) for name, each in found.items() if each}

    def open(self, source: Source) -> Table:
        places = self._places()
        clock = self._variables[places["time"]] if "time" in places else ""
        day, month = (re.search(marks, clock) for marks in ("%[de]", "%[mD]"))
        dates = (
            ("day-first" if day and day.start() < month.start() else "month-first")
            if month
            else None
        )
        table = super().open(source)
        return replace(table, headings=self._variables, places=places, dates=dates)


def _unquoted(pasted: str) -> str:
    """Return the bare format, whether the user pasted the whole directive or only its strings."""
    text = re.sub(r"\\\n", "", pasted).strip()
    directive = re.match(
        r"(?i)log_format\s+\S+\s+(?:escape=\w+\s+)?|logformat\s+|customlog\s+\S+\s+", text
    )
    text = text[directive.end() :] if directive else text
    is_quoted = text.startswith("'") or re.fullmatch(rf'"{QUOTED}"(\s+\w+)?\s*;?', text)
    if (directive or is_quoted) and text.startswith(("'", '"')):
        text = "".join(
            string[1:-1] for string in re.findall(f"{_STRING}|#.*", text) if string[0] != "#"
        )
    elif directive:
        text = text.removesuffix(";")
    return re.sub(r"""\\([tnr"'\\])""", lambda escape: _ESCAPES.get(escape[1], escape[1]), text)


def _plain(variable: str) -> str:
    """Return a variable in its standard spelling: without braces or a condition, in lower case."""
    if variable.startswith("$"):
        return "$" + variable.strip("${}").lower()
    if re.match(_TIME_PART, variable):
        return "%t"
    return re.sub(r"\{.*\}", lambda name: name[0].lower(), re.sub(r"^%!?[\d,]+", "%", variable))


def _pattern(parts: list[str]) -> Iterator[str]:
    """Yield the pattern for each part of a format. Literal text and variables alternate."""
    for at, part in enumerate(parts):
        if at % 2 == 0:
            yield re.sub(r"[\\.+*?()|\[\]{}^$#&~-]", r"\\\g<0>", part)
            continue
        known = _PATTERNS.get(_plain(part))
        if re.match(_TIME_PART, part):
            known = r"\S+?" + r" +\S+?" * (part.count(" ") + 4 * part.count("%c"))
        elif parts[at - 1].endswith('"') and parts[at + 1].startswith('"'):
            known = known if known and known.startswith("[0-9]") else ".*?"
        elif _plain(part) in _REWRITTEN and parts[at + 1]:
            known = ".*?"
        yield f"(?P<v{at}>{'%' if part == '%%' else known or '.*?'})"
