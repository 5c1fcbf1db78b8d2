"""Past each limit the sender is refused, and memory stays flat."""

import socket
import threading

import pytest

from forecache_agent.faces import face
from forecache_agent.tables import dead_nonces, pending_interests
from forecache_agent.wire import link_protocol
from forecache_agent.wire.packets import make_data, make_interest
from forecache_proto import names
from forecache_runtime.open_files import raise_open_files
from tests.support.bench import Bench, framed, interest
from tests.support.clients import producer_of


@pytest.mark.deployment
def test_a_million_distinct_names(agent):
    _silent, consumer, nacks = producer_of(agent, "/p"), agent(), 0
    shape = make_interest(names.from_text("/p/0000000"), 60_000)
    nack_bytes, rounds = len(link_protocol.frame_nack(shape, b"", 50, b"")), []

    def read():
        nonlocal nacks
        while data := consumer.recv(1 << 20):
            nacks += len(data) / nack_bytes

    (reader := threading.Thread(target=read)).start()
    for start in range(0, 1_000_000, 200_000):
        consumer.sendall(
            b"".join(shape.replace(b"0000000", b"%07d" % n) for n in range(start, start + 200_000))
        )
        rounds.append(agent.megabytes())
    consumer.shutdown(socket.SHUT_WR)
    reader.join()
    assert nacks >= 1_000_000 - 3 * pending_interests.MAX_ENTRIES  # Entries expire after a minute.
    assert max(rounds) < min(1.15 * rounds[0], 150)


def test_a_client_that_never_reads(agent):
    producer, client, name = producer_of(agent, "/p"), agent(), names.from_text("/p/large")
    client.sendall(make_interest(name, 4000))
    producer.recv(9000)
    producer.sendall(data := make_data(name, bytes(8000)))
    assert client.recv(len(data), socket.MSG_WAITALL) == data
    before, asked = agent.megabytes(), 0
    client.settimeout(2)
    with pytest.raises(TimeoutError):  # The agent stops listening to it.
        while asked < 1_000_000:
            client.sendall(make_interest(name, 4000) * 1000)
            asked += 1000
    assert agent.megabytes() - before < 10 < asked * 8000 / 1e6
    (other := agent()).sendall(make_interest(name, 4000))
    assert other.recv(9000).startswith(data[:100])


def test_faces_past_the_limit_are_closed(agent):

    raise_open_files()
    status = make_interest(names.from_text("/localhost/forecache/status"), 4000)
    for _ in range(face.MAX_FACES):
        (client := agent()).sendall(status)
        assert client.recv(9000)
    assert agent().recv(1) == b""


def test_dead_nonce_list_forgets_the_oldest():
    dead = dead_nonces.DeadNonces()
    for number in range(dead_nonces.MAX_NONCES + 1):
        dead.add(b"name", number.to_bytes(4), 0)
    assert [dead.has(b"name", number.to_bytes(4), 0) for number in (0, 1)] == [False, True]


def test_reassembly_keeps_only_a_few_partial_packets():
    bench = Bench()
    bench.forwarder()
    producer, consumer = bench.app(prefix="/p"), bench.app()
    packets = [interest(f"/p/{n}") for n in range(link_protocol.MAX_PARTIAL_PACKETS + 1)]
    for index, half in ((0, slice(5)), (1, slice(5, None))):
        for n, packet in list(enumerate(packets))[:: 1 - 2 * index]:
            consumer.send(
                framed(
                    packet[half],
                    (81, (2 * n + index).to_bytes(8)),
                    (82, bytes([index])),
                    (83, b"\2"),
                )
            )
    assert sorted(producer.packets()) == sorted(packets[1:])
