"""The operator's commands, as methods."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from forecache.client.connection import Connection, find_controller
from forecache.client.results import Location, PinList, PurgeResult, Result, Status, build
from forecache.errors import InputError
from forecache_proto.plain import as_plain
from forecache_proto.v1 import control_pb2 as pb

_USUAL_TIMEOUT_S = 30
_SLOW_TIMEOUT_S = 600
"""The time allowed to a call that may have to measure objects, or to compile a strategy."""
_FIRST_POLL_S = 0.05
_LONGEST_POLL_GAP_S = 1.0


class Client:
    """A connection to a running controller, with a method for each command.

    `controller` is an address such as `"ctl.example:6464"`, or several, in a list or with commas
    between them. The first that answers is used. `tls` is the folder of the operator's certificate.

    With no address, the client finds the demo or testbed that is running on this machine. `folder`
    chooses among several. If there is none, it calls the controller's usual port on loopback.

    A command that is refused raises `InputError`, and has changed nothing. `RunError` means that
    the controller could not be reached, or could not save the command. A name is an NDN name, or
    for nginx a URL or its path.
    """

    def __init__(
        self,
        controller: str | Sequence[str] | None = None,
        tls: str | Path | None = None,
        folder: str | Path | None = None,
    ) -> None:
        self._connection = Connection(find_controller(controller, folder, tls is not None), tls)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection."""
        self._connection.close()

    def status(self) -> Status:
        """Return the slot, the strategy, and each router's health, occupancy and hit rate."""
        return self._call(Status, "GetStatus", pb.GetStatusRequest)

    def where(self, name: str) -> Location:
        """Return which caches hold an object, where its requests go, and why."""
        return self._call(Location, "Where", pb.WhereRequest, name=name)

    def pin(
        self,
        names: str | Iterable[str],
        at: str | Iterable[str] = (),
        *,
        rate_per_s: float | None = None,
        expires_in_s: float | None = None,
        size_bytes: int | None = None,
        wait_s: float = 60,
        on_progress: Callable[[PinList], None] | None = None,
    ) -> PinList:
        """Keep objects whatever the forecast says, and return their pins.

        Each of the routers in `at` holds every object. If `at` is empty, the controller chooses the
        routers. It then expects `rate_per_s` requests a second for each object, or by default what
        the forecast says. Caches of bytes need `size_bytes`, and by default the origin is asked.

        The call waits up to `wait_s` for the routers to fetch the objects, and meanwhile passes the
        pins to `on_progress`. The fetching goes on if the wait ends first.
        """
        names = _several(names)
        self._call(
            PinList,
            "PinObjects",
            pb.PinRequest,
            _SLOW_TIMEOUT_S,
            names=names,
            at=_several(at),
            rate_per_s=rate_per_s,
            expires_in_s=expires_in_s,
            size_bytes=size_bytes,
        )

        def is_done(listed: PinList) -> bool:
            if on_progress:
                on_progress(listed)
            return not any(pin.is_filling for pin in listed.pins)

        return _poll(lambda: self.pins(names), is_done, wait_s)

    def pins(self, names: str | Iterable[str] = ()) -> PinList:
        """Return some or all of the manual pins, with the routers that have fetched each."""
        return self._call(PinList, "ListPins", pb.ListPinsRequest, names=_several(names))

    def unpin(self, names: str | Iterable[str]) -> PinList:
        """End manual pins, and return those that are left. The strategy may still pin an object."""
        answer = self._call(PinList, "UnpinObjects", pb.UnpinRequest, names=_several(names))
        return replace(self.pins(), not_pinned=answer.not_pinned)

    def purge(
        self,
        name: str,
        prefix: bool = False,
        *,
        force: bool = False,
        keep_pins: bool = False,
        wait_s: float = 5,
    ) -> PurgeResult:
        """Remove every copy of an object, or with `prefix` of every object under a name.

        The call returns when all routers have confirmed, or after `wait_s`. A router that is still
        pending purges as soon as it can. Purging `/` needs `force`. The objects' pins end, unless
        `keep_pins` is set, in which case the routers fetch the objects again.
        """
        return self._call(
            PurgeResult,
            "PurgeObjects",
            pb.PurgeRequest,
            _USUAL_TIMEOUT_S + (wait_s if 0 < wait_s < 1e6 else 0),
            name=name,
            prefix=prefix,
            force=force,
            keep_pins=keep_pins,
            wait_s=wait_s,
        )

    def drain(self, node: str, *, wait_s: float = 60) -> Status:
        """Move a router's pins and routes away, and wait up to `wait_s` until that is done.

        In the result, the router's `drained` and `safe_to_stop` say how far it has got.
        """
        self._call(Status, "Drain", pb.DrainRequest, node=node)

        def is_done(status: Status) -> bool:
            return all(router.drained for router in status.routers if router.draining)

        return _poll(self.status, is_done, wait_s)

    def undrain(self, node: str) -> Status:
        """Put a drained router back into service."""
        return self._call(Status, "Undrain", pb.DrainRequest, node=node)

    def strategy(self, name: str | None = None, objective: str | None = None) -> Status:
        """Switch to another strategy, objective or both, and keep the forecast."""
        request = pb.SetStrategyRequest
        return self._call(
            Status, "SetStrategy", request, _SLOW_TIMEOUT_S, name=name, objective=objective
        )

    def _call(
        self,
        result: type[Result],
        method: str,
        request: type[Any],
        timeout_s: float = _USUAL_TIMEOUT_S,
        /,
        **fields: object,
    ) -> Result:
        try:
            message = request(**fields)
        except UnicodeError:
            raise InputError("a name is not UTF-8: write its other bytes as %XX") from None
        except ValueError as error:
            raise InputError(str(error).lower()) from None
        return build(result, as_plain(self._connection.call(method, message, timeout_s)))


def _several(texts: str | Iterable[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


def _poll(ask: Callable[[], Result], is_done: Callable[[Result], bool], wait_s: float) -> Result:
    """Ask again, ever less often, until the answer is final or the wait is over."""
    deadline = time.monotonic() + wait_s
    gap_s = _FIRST_POLL_S
    while not is_done(answer := ask()) and (left_s := deadline - time.monotonic()) > 0:
        time.sleep(min(gap_s, left_s))
        gap_s = min(1.5 * gap_s, _LONGEST_POLL_GAP_S)
    return answer
