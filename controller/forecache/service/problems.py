"""What is wrong with the network now, in sentences for the status page."""

from collections.abc import Iterator

from forecache.errors import listed, quoted
from forecache.openflow.app import Switches
from forecache.service.controller import Controller
from forecache.service.fleet import Fleet
from forecache.service.links import FAILURES

_MOST_NAMED = 5
"""How many nodes or links are named for one kind of problem. The rest are only counted."""


def problems(controller: Controller) -> list[str]:
    """Return one sentence for each kind of fault that is present, or none if all is well."""
    found = [
        *_planning_problems(controller),
        *_agent_problems(controller),
        *_command_problems(controller),
        *_link_problems(controller.fleet),
    ]
    if controller.switches:
        found += _switch_problems(controller.switches)
    return found


def _planning_problems(controller: Controller) -> Iterator[str]:
    if controller.planner_error:
        yield f"The planner fails, so the last plan stays: {controller.planner_error}"
    if controller.history and controller.history[-1].overran:
        yield "The planner did not finish within the last slot."
    for task, cause in dict(controller.planning.faults).items():
        yield f"{task[0].upper()}{task[1:]} fails: {cause}"


def _agent_problems(controller: Controller) -> Iterator[str]:
    sessions = controller.fleet.expected.values()
    connected = [session for session in sessions if session.connected]
    silent_slots = controller.timing.silent_slots
    nodes_by_fault = {
        "No agent is connected for {}.": [s.node for s in sessions if not s.connected],
        "No reports come from {}.": [
            s.node for s in connected if s.unanswered_polls >= silent_slots
        ],
        "A second agent has called as {}.": [s.node for s in connected if s.has_twin],
        "The router does not answer at {}.": [s.node for s in connected if s.health.down],
        "The disk is full at {}.": [s.node for s in connected if s.health.disk_full],
        "Some pins could not be fetched at {}.": [s.node for s in connected if s.missing_pins],
    }
    for sentence, nodes in nodes_by_fault.items():
        if nodes:
            yield sentence.format(listed([quoted(node) for node in nodes]))
    for session in [each for each in connected if each.sync.rejected_parts][:_MOST_NAMED]:
        parts = " and ".join(session.sync.rejected_parts)
        yield f"The agent of {quoted(session.node)} rejects its {parts}: {session.rejection[:300]}"


def _command_problems(controller: Controller) -> Iterator[str]:
    book = controller.book
    if book.loss:
        yield f"The pins, purges and drains from before the last start are lost: {book.loss}"
    if book.fault:
        yield f"Saving commands fails, so new ones are refused: {book.fault}"
    if overdue := controller.purging.overdue():
        yield f"Purges are pending at {listed([quoted(node) for node in overdue])}."
    copies = controller.amendments.manual_pins().copies
    if homeless := [name for name in copies if not copies[name].routers]:
        show = controller.amendments.naming.show
        names = listed([quoted(show(name)) for name in homeless])
        yield f"No cache in service has room for the manual pins of {names}."


def _link_problems(fleet: Fleet) -> Iterator[str]:
    failed = [(ends, state) for ends, state in fleet.link_states.items() if state in FAILURES]
    for ends, state in failed[:_MOST_NAMED]:
        yield f"The link {'-'.join(map(quoted, sorted(ends)))} {FAILURES[state]}."
    if len(failed) > _MOST_NAMED:
        yield f"In all, {len(failed):,} links have failed."
    far_off = list(fleet.delays.far_off.values())
    for sentence in far_off[:_MOST_NAMED]:
        yield f"The {sentence}."
    if len(far_off) > _MOST_NAMED:
        yield f"In all, {len(far_off):,} links have a delay that is far off."


def _switch_problems(switches: Switches) -> Iterator[str]:
    if lost := [quoted(node) for node, bridge in switches.bridges.items() if not bridge.switch]:
        yield f"No switch is connected for {listed(lost)}."
    if twinned := [quoted(node) for node, bridge in switches.bridges.items() if bridge.twin]:
        yield f"A second switch has called with the datapath id of {listed(twinned)}."
    for fault in list(switches.cabling.faults.values())[:_MOST_NAMED]:
        yield f"{fault[0].upper()}{fault[1:]}."
