"""The queue of plans to roll out, for when plans come faster than agents can follow."""

import asyncio
from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass

from forecache.control.directives import RouterState
from forecache.openflow.rules import Arc
from forecache.service.fleet import Fleet
from forecache.service.session import Session

Spawn = Callable[[Coroutine[None, None, None]], asyncio.Task[None]]


@dataclass(frozen=True)
class _QueuedPlan:
    states: Mapping[str, RouterState]
    reserved_mbps: Mapping[Arc, float]
    plan_version: int
    punctual: Sequence[Session]


class RollOuts:
    """Rolls out one plan at a time.

    A roll-out that is under way is allowed to finish, and only the newest of the plans made
    meanwhile follows it. If each plan cancelled the one before, then with slots shorter than a
    fill no plan would ever reach the step that switches the routes.
    """

    def __init__(self, fleet: Fleet, step_timeout_s: float, spawn: Spawn) -> None:
        self._fleet = fleet
        self._step_timeout_s = step_timeout_s
        self._spawn = spawn
        self._started: Mapping[str, RouterState] | None = None
        self._waiting: _QueuedPlan | None = None
        self._task: asyncio.Task[None] | None = None

    def submit(
        self,
        states: Mapping[str, RouterState],
        reserved_mbps: Mapping[Arc, float],
        plan_version: int,
        punctual: Sequence[Session],
    ) -> None:
        """Roll out a plan, after the roll-out that is under way.

        If `states` is the same object as last time, the plan is unchanged and is only renumbered.
        """
        if states is self._started:
            self._waiting = None
            self._fleet.renumber_plan(plan_version)
            return
        self._waiting = _QueuedPlan(states, reserved_mbps, plan_version, punctual)
        if self._task is None or self._task.done():
            self._task = self._spawn(self._run())

    def cancel(self) -> None:
        """Stop the roll-out that is under way, and forget the plan that waits."""
        if self._task:
            self._task.cancel()
        self._task = self._started = self._waiting = None

    async def finished(self) -> None:
        """Wait until no roll-out is under way or queued."""
        while self._task and not self._task.done():
            await asyncio.wait([self._task])

    async def _run(self) -> None:
        while plan := self._waiting:
            self._waiting = None
            self._started = plan.states
            if self._fleet.switches:
                self._fleet.switches.set_reservations(plan.reserved_mbps)
            await self._fleet.roll_out(
                plan.states, plan.plan_version, plan.punctual, self._step_timeout_s
            )
