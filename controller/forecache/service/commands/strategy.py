"""The strategy command."""

from dataclasses import replace
from functools import partial

from forecache.control.commands import StrategyName
from forecache.errors import InputError
from forecache.service.commands.overview import status
from forecache.service.controller import Controller
from forecache_proto.v1 import control_pb2 as pb


async def set_strategy(controller: Controller, request: pb.SetStrategyRequest) -> pb.Status:
    """Switch to another strategy or objective, and return once it has made its first plan."""
    menu = controller.strategies
    chosen = StrategyName(
        request.name or menu.running.name, request.objective or menu.running.objective
    )
    create = partial(menu.create, chosen)
    # The old strategy goes on planning while the new one is checked and compiled.
    await controller.executor(partial(controller.planning.try_out, create))
    book = controller.book
    earlier = book.current.strategy
    await book.change(
        lambda old: replace(old, strategy=chosen, replaced_strategy=menu.started_with)
    )
    try:
        await controller.switch_strategy(chosen)
    except InputError:  # The network or its routers have changed since the check.
        await book.change(lambda old: replace(old, strategy=earlier))
        raise
    return status(controller)
