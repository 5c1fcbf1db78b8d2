"""The OpenFlow listener, given things that are not its switches."""

import asyncio
from unittest.mock import AsyncMock, Mock

import pytest

from forecache.openflow.adapter import Switch, SwitchError
from forecache.openflow.app import Switches
from tests.support.commands import eventually
from tests.support.networks import star


@pytest.mark.parametrize(
    "wire",
    [b"GET / HTTP/1.1\r\n\r\n".ljust(1 << 16), b"\1\0\0\x08\0\0\0\1", b"\4\x0c\0\x09\0\0\0\1\0"],
)
async def test_stranger_is_dropped_with_a_reason(wire, caplog):
    switches = Switches(star())
    async with await asyncio.start_server(switches.accept, "127.0.0.1", 0) as server:
        _, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
        writer.write(wire)
        await eventually(lambda: "dropped a switch" in caplog.text, timeout=5)
        writer.close()
        await switches.close()
    assert not any(bridge.switch for bridge in switches.bridges.values())


async def test_switch_whose_echo_waits_behind_other_messages_is_slow_and_not_dead(monkeypatch):
    monkeypatch.setattr("forecache.openflow.adapter._ECHO_TIMEOUT_S", 0.05)
    reader = asyncio.StreamReader()
    switch = Switch(reader, Mock(is_closing=lambda: False, drain=AsyncMock()))
    receiving = asyncio.create_task(switch.receive())
    reader.feed_data(b"\4\x15\0\x08\0\0\0\x63")  # the reply to some earlier barrier
    await switch.echo()
    with pytest.raises(SwitchError, match="answered no echo"):
        await switch.echo()
    receiving.cancel()
