"""Whether a neighbour is there, in both directions, much as BFD finds it. No I/O.

Silence is counted in this agent's own intervals, so an agent that was itself held up blames no one.
"""

INTERVAL_S = 0.4
"""Between two keepalives."""
_SILENT_INTERVALS = 4  # after which backups are used
_REPORTED_INTERVALS = 7  # after which the controller is told
_FIRST_INTERVALS = 10  # more for a new link, whose switches may not have their flows yet


class Liveness:
    def __init__(self) -> None:
        self.unheard = -_FIRST_INTERVALS  # intervals since any packet came. Each one sets it to 0.
        self._unanswered = 0  # since the neighbour last said that it hears us
        self._is_heard = True  # as it last said

    def on_keepalive(self, hears_us: bool) -> None:
        self._is_heard = hears_us

    def next_interval(self) -> None:
        self.unheard += 1
        self._unanswered = 0 if self._is_heard else self._unanswered + 1

    @property
    def hears_neighbour(self) -> bool:
        return self.unheard <= _SILENT_INTERVALS

    @property
    def is_silent(self) -> bool:
        return not (self.hears_neighbour and self._is_heard)

    @property
    def is_long_silent(self) -> bool:
        return (
            self.is_silent
            and max(self.unheard, self._unanswered + _SILENT_INTERVALS) > _REPORTED_INTERVALS
        )
