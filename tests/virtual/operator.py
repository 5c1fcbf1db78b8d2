"""An operator who gives random commands to a simulated fleet, whatever faults it is suffering."""

import asyncio
from random import Random

from forecache.errors import InputError, RunError
from forecache.model import Role
from forecache.service.commands import drain, pins, purge, strategy, where
from forecache_proto.v1 import control_pb2 as pb

_SHARE_OF_SEEDS = 0.6
_MEAN_GAP_S = 2
_STRATEGIES = "lce", "hash-routing", "greedy-caching"


class Operator:
    """It has random numbers of its own, so a seed's faults are the same with it and without."""

    def __init__(self, world, story):
        self._world = world
        self._story = story
        self._random = Random(f"commands {story.seed}")
        self._working = None

    def start(self):
        if self._random.random() < _SHARE_OF_SEEDS:
            self._working = self._world.checks.process.spawn(self._work())
            self._working.add_done_callback(self._world.checks.on_ended)

    async def finish(self):
        """Stop giving commands, and put every router back into service."""
        if self._working:
            self._working.cancel()
            await asyncio.sleep(1)  # The last command may still be being saved.
            for node in sorted(self._world.controller.book.current.drained):
                await self._world.command(drain.undrain, pb.DrainRequest(node=node))

    async def _work(self):
        while True:
            await asyncio.sleep(self._random.expovariate(1 / _MEAN_GAP_S))
            if self._world.server and self._world.server.process.is_running:
                await self._give(*self._draw())

    async def _give(self, command, request):
        self._story.commands += 1
        self._story.note(f"command: {command.__name__} {' '.join(str(request).split())}")
        try:
            reply = await self._world.command(command, request)
        except (InputError, RunError) as refusal:
            self._story.note(f"refused: {refusal}")
            return
        if isinstance(reply, pb.PurgeResult):
            self._check_claims(reply)

    def _check_claims(self, result):
        """A router that is reported as confirmed must have an agent that can purge."""
        for node in result.confirmed:
            if not self._world.hosts[node].build.can_purge:
                self._world.checks.fail(f"{node} cannot purge, and is said to have confirmed")

    def _draw(self):
        random = self._random
        network = self._world.network
        prefixes = [prefix.rstrip("/") for prefix in self._world.producers.values()]
        rank = random.randrange(6)
        name = f"{prefixes[rank % len(prefixes)]}/object-{rank}"
        router = network.names[random.choice(network.with_role(Role.ROUTER))]
        drained = sorted(self._world.controller.book.current.drained)
        keep_pins = random.random() < 0.3
        expiry = random.choice([None, 5])
        return random.choice(
            [
                *3 * [(purge.purge, pb.PurgeRequest(name=name, keep_pins=keep_pins, wait_s=1))],
                (purge.purge, pb.PurgeRequest(name=prefixes[0], prefix=True, wait_s=1)),
                (pins.pin, pb.PinRequest(names=[name], at=[router], expires_in_s=expiry)),
                (pins.pin, pb.PinRequest(names=[name], rate_per_s=random.choice([None, 50]))),
                (pins.unpin, pb.UnpinRequest(names=[name])),
                (where.where, pb.WhereRequest(name=name)),
                (drain.drain, pb.DrainRequest(node=router)),
                (drain.undrain, pb.DrainRequest(node=drained[0] if drained else router)),
                (strategy.set_strategy, pb.SetStrategyRequest(name=random.choice(_STRATEGIES))),
            ]
        )
