"""Seeded runs of the whole fleet, and proof that their checks can fail."""

import contextlib
import os
import subprocess
import sys

import pytest

from forecache.service import links
from forecache.service.controller import Controller
from forecache.service.partwise import PartwiseSync
from forecache.service.planning import Planning
from forecache.service.session import Session
from forecache_agent.directed import commands
from forecache_agent.faces.liveness import Liveness
from forecache_agent.faces.neighbours import Links
from forecache_agent.forwarding import strategies
from forecache_agent.tables.content_store import Store
from forecache_proto.addresses import Address
from tests.support.commands import ROOT
from tests.virtual.scenario import run_seed

SEEDS = [
    *range(30),
    135,  # A stream that broke for half a second took a program's prefix from the whole network.
]


@pytest.mark.parametrize("seed", SEEDS)
def test_fleet_survives(seed):
    story = run_seed(seed)
    assert not story.violation, str(story)
    assert story.faults >= 3 and story.requests > 20


@pytest.mark.parametrize("strategy", ["adaptive", "cp-dynamic"])
def test_fleet_survives_under_a_strategy_that_steers(strategy):
    story = run_seed(100, strategy)
    assert not story.violation, str(story)


def test_seed_fixes_the_whole_run_in_any_process():
    script = "from tests.virtual.scenario import run_seed; print(run_seed(4, with_log=True))"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    told = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=environment)
    assert told.decode() == f"{run_seed(4, with_log=True)}\n"


def reject_wiring_with_the_rest(patch):
    nacked = PartwiseSync.nacked
    patch.setattr(PartwiseSync, "nacked", lambda self, *nack: nacked(self, *nack[:2], True))


def reject_wiring_for_one_neighbour(patch):
    prepare = Links.prepare

    def prepare_strictly(self, wiring):
        for neighbour in wiring.neighbours:
            try:
                self._channel.resolve(Address.parse(neighbour.address))
            except OSError as error:
                raise ValueError(str(error)) from None
        return prepare(self, wiring)

    patch.setattr(links, "_udp_version", lambda address: None)
    patch.setattr(Links, "prepare", prepare_strictly)


def hold_slots_during_a_reload(patch):
    reload = Controller._reload

    async def reload_under_locks(self, load):
        async with self._closing, self._busy:
            await reload(self, load)

    patch.setattr(Controller, "_reload", reload_under_locks)


def trust_the_strategy_to_save(patch):
    def no_guard(self, task, event):
        return contextlib.suppress(OSError)

    patch.setattr(Planning, "_tolerating_faults", no_guard)


def answer_with_a_stale_payload(patch):
    lookup = Store.lookup

    def spoilt_lookup(self, *arguments):
        if data := lookup(self, *arguments):
            data.wire = data.wire.replace(b"....", b"...!")
        return data

    patch.setattr(Store, "lookup", spoilt_lookup)


def never_evict(patch):
    patch.setattr(Store, "_evict", lambda self, needed: None)


def bounce_between_backup_trees(patch):
    avoid_failed_links = strategies.avoid_failed_links

    def forget_the_tree(next_hops, lane):
        return avoid_failed_links(next_hops, lane)[0], lane

    patch.setattr(strategies, "avoid_failed_links", forget_the_tree)
    patch.setattr(strategies, "eligible", lambda faces, *_: faces)
    patch.setattr(strategies, "is_looping", lambda *_: False)
    patch.setattr(strategies, "is_suppressed", lambda *_: False)


def ignore_silent_links(patch):
    patch.setattr(Liveness, "is_silent", False)


def never_forget_a_silence(patch):
    receive = Session.receive

    def receive_and_remember(self, *arguments):
        silent = self.silent_neighbours
        receive(self, *arguments)
        self.silent_neighbours |= silent

    patch.setattr(Session, "receive", receive_and_remember)


def confirm_purges_without_removing_anything(patch):
    def do_nothing(*_):
        yield

    patch.setattr(commands, "_purging", do_nothing)


@pytest.mark.parametrize(
    ("mistake", "seed", "violation"),
    [
        (reject_wiring_with_the_rest, 10, "does not have its wiring"),
        (reject_wiring_for_one_neighbour, 8, "does not have its wiring"),
        (hold_slots_during_a_reload, 0, "does not end"),
        (trust_the_strategy_to_save, 23, "a program ended"),
        (answer_with_a_stale_payload, 0, "wrong payload"),
        (never_evict, 0, "over its size"),
        (bounce_between_backup_trees, 13, "loops"),
        (ignore_silent_links, 2, "though a path leads to it"),
        (never_forget_a_silence, 2, "after the faults"),
        (confirm_purges_without_removing_anything, 0, "holds a purged copy"),
    ],
)
def test_seed_finds_a_mistake_that_is_put_in(mistake, seed, violation, monkeypatch):
    """Each seed is the first that finds its mistake. A change to `scenario` may move them."""
    mistake(monkeypatch)
    story = run_seed(seed, "lce")
    assert violation in (story.violation or "")
    assert f"--seed {seed} --strategy lce" in str(story)
