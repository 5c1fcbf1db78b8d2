"""The drain and undrain commands."""

from dataclasses import replace

from forecache.errors import InputError, quoted
from forecache.model import Role
from forecache.service.commands.overview import status
from forecache.service.controller import Controller
from forecache_proto.v1 import control_pb2 as pb


async def drain(controller: Controller, request: pb.DrainRequest) -> pb.Status:
    """Start to move a router's pins and routes away. The status shows when that is done."""
    network = controller.fleet.network
    node = network.nodes[network.position(request.node)]
    if node.role != Role.ROUTER:
        raise InputError(
            f"the {node.role} {quoted(node.name)} is no router, so it cannot be drained"
        )
    await controller.book.change(lambda old: replace(old, drained=old.drained | {node.name}))
    controller.follow_drains()
    return status(controller)


async def undrain(controller: Controller, request: pb.DrainRequest) -> pb.Status:
    """Put a router back into service. It may be one that has since left the network file."""
    network = controller.fleet.network
    name = request.node
    if name not in controller.book.current.drained:
        name = network.names[network.position(name)]
    await controller.book.change(lambda old: replace(old, drained=old.drained - {name}))
    controller.follow_drains()
    return status(controller)
