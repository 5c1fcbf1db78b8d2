"""The delays that agents measure on their links, compared with those in the network file."""

import logging
from collections.abc import Mapping
from dataclasses import replace

from forecache.errors import quoted
from forecache.model import Link, Network
from forecache.model.network import MAX_DELAY_MS
from forecache.service.links import Ends, LinkState
from forecache.service.session import Session

log = logging.getLogger("forecache.controller")

# A stated delay is far off if it differs from the measured one by both this factor and this time.
_FAR_OFF_FACTOR = 2.0
_FAR_OFF_MS = 2.0
# A measurement replaces the delay in use if it differs by both this factor and this time. Each
# change may move routes and pins, so small ones are not followed.
_FOLLOW_FACTOR = 1.2
_FOLLOW_MS = 0.25


class LinkDelays:
    """Follows the measured delay of each link.

    A link's measured delay is half of the shorter of the round trips that its two agents report.
    If the file states the link's delay, that delay is used, and a measurement that is far from it
    only causes a warning. If the file does not, the measurement is used for routes and plans.
    """

    def __init__(self) -> None:
        self.measured_ms: dict[Ends, float] = {}
        """The one-way delay of each link that works and has been measured."""
        self.far_off: dict[Ends, str] = {}
        """A sentence for each link whose stated delay is far from the measured one."""
        self._in_use_ms: dict[Ends, float] = {}  # the measurements that replace the file's guesses

    def review(
        self, network: Network, sessions: Mapping[str, Session], states: Mapping[Ends, LinkState]
    ) -> bool:
        """Take in the agents' latest measurements, and return whether any delay in use changed."""
        measured_ms = {}
        in_use_ms = {}
        far_off = {}
        for link in network.links:
            ends = frozenset((link.a, link.b))
            if link.measure_delay and ends in self._in_use_ms:
                in_use_ms[ends] = self._in_use_ms[ends]
            # While a link is down, the switches carry its probes over a detour.
            if states[ends] != LinkState.UP or (delay_ms := _measured_ms(link, sessions)) is None:
                continue
            measured_ms[ends] = delay_ms
            if link.measure_delay:
                used_ms = in_use_ms.get(ends, link.delay_ms)
                if _differ(delay_ms, used_ms, _FOLLOW_FACTOR, _FOLLOW_MS):
                    in_use_ms[ends] = delay_ms
                    log.info(
                        "link %r-%r now counts as %g ms, as measured", link.a, link.b, delay_ms
                    )
            elif _differ(delay_ms, link.delay_ms, _FAR_OFF_FACTOR, _FAR_OFF_MS + link.jitter_ms):
                far_off[ends] = (
                    f"link {quoted(link.a)}-{quoted(link.b)} has a delay of {link.delay_ms:g} ms "
                    f"in the network file, but its agents measure {delay_ms:g} ms"
                )
        self._log_changes(far_off, measured_ms)
        has_changed = in_use_ms != self._in_use_ms
        self.measured_ms = measured_ms
        self.far_off = far_off
        self._in_use_ms = in_use_ms
        return has_changed

    def applied_to(self, network: Network) -> Network:
        """Return the network with measured delays in place of those that its file left open."""
        if not self._in_use_ms:
            return network

        def as_measured(link: Link) -> Link:
            delay_ms = self._in_use_ms.get(frozenset((link.a, link.b)))
            return link if delay_ms is None else replace(link, delay_ms=delay_ms)

        return replace(network, links=tuple(map(as_measured, network.links)))

    def _log_changes(self, far_off: Mapping[Ends, str], measured_ms: Mapping[Ends, float]) -> None:
        for ends, sentence in far_off.items():
            if ends not in self.far_off:
                log.warning("%s", sentence)
        for ends in self.far_off:
            if ends in measured_ms and ends not in far_off:
                log.info("the delay of link %r-%r is no longer far off", *sorted(ends))


def _measured_ms(link: Link, sessions: Mapping[str, Session]) -> float | None:
    """Return a link's one-way delay, or None if neither of its agents has measured it."""
    round_trips_ms = [
        sessions[node].round_trips_ms[other]
        for node, other in ((link.a, link.b), (link.b, link.a))
        if other in sessions[node].round_trips_ms
    ]
    return round(min(*round_trips_ms, 2 * MAX_DELAY_MS) / 2, 3) if round_trips_ms else None


def _differ(one_ms: float, other_ms: float, factor: float, margin_ms: float) -> bool:
    shorter_ms, longer_ms = sorted((one_ms, other_ms))
    return longer_ms > max(factor * shorter_ms, shorter_ms + margin_ms)
