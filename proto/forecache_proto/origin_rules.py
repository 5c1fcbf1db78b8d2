"""The rules by which HTTP routers cache one origin's content."""

import re
from dataclasses import dataclass

_HOST = re.compile(r"[a-z0-9_](?:[a-z0-9._-]{0,251}[a-z0-9])?")
_PARAMETER = re.compile(r"[\w.~-]{1,100}", re.ASCII)


@dataclass(frozen=True)
class OriginRules:
    """The caching rules for one HTTP origin.

    The constructor raises ValueError if a host or a query parameter is not a plain name.
    """

    hosts: tuple[str, ...] = ()
    """The host names that the origin serves. With none, it serves all unclaimed hosts."""
    query: tuple[str, ...] | None = None
    """The query parameters that tell one object from another. None stands for the whole query."""
    share_public: bool = True
    """Whether a reply marked `public` is shared among requests that have `Authorization`."""

    def __post_init__(self) -> None:
        for host in self.hosts:
            if not _HOST.fullmatch(host):
                raise ValueError(
                    f"{host[:80]!r} is not a host name: leave out any scheme, port or wildcard"
                )
        for parameter in self.query or ():
            if not _PARAMETER.fullmatch(parameter):
                raise ValueError(
                    f"{parameter[:80]!r} is not the name of a query parameter: "
                    "use letters, digits and . _ ~ -"
                )

    @property
    def site(self) -> str:
        """The text that comes before the path in the names of the origin's objects.

        It is a slash and the first host, such as `/example.com`, or nothing if there is no host.
        """
        return f"/{self.hosts[0]}" if self.hosts else ""
