"""Who may give commands, what the log says of them, and how the client finds its controller."""

import getpass
import socket
import tempfile

import pytest

from forecache.client import Client, InputError, RunError, connection
from tests.support.commands import EXAMPLES, forecache
from tests.support.live import start_controller

CAMPUS = EXAMPLES / "campus.graphml"
COMMANDS = [
    ["status"],
    ["where", "/a"],
    ["pin"],
    ["pin", "/a"],
    ["unpin", "/a"],
    ["purge", "/a"],
    ["drain", "east"],
    ["undrain", "east"],
    ["strategy", "lcd"],
]


@pytest.fixture
def closed_port():
    """A port of ours on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture(autouse=True)
def private_defaults(monkeypatch, tmp_path, closed_port):
    """A command that is given no address must find nothing that the test did not start."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(connection, "CONTROL_PORT", closed_port)
    monkeypatch.setattr(connection, "_RECONNECT_S", 0)


@pytest.mark.deployment
def test_only_the_operators_certificate_commands_and_the_log_says_who(spawn, tmp_path, closed_port):
    certs = tmp_path / "certs"
    forecache("certs", CAMPUS, "--out", certs, "--operator", "night shift")
    flags = f"--tls={certs}/controller", f"--http-token={certs}/controller/token"
    process, at = start_controller(spawn, *flags, f"--state={tmp_path}/state.db")
    target = f"--controller={at['control'].target}"
    for words in COMMANDS:
        refusal = forecache(*words, target, f"--tls={certs}/nodes/east").refusal
        assert "operator's certificate" in refusal
    assert "give --tls" in forecache("purge", "/a", target).err
    assert "tls.crt: no such file" in forecache("status", target, f"--tls={certs}/monitoring").err

    with Client(f"127.0.0.1:{closed_port}, {at['control'].target}", certs / "operator") as client:
        assert client.pins().pins == [] and not client.status().router("east").draining
        assert client.drain("east", wait_s=0).router("east").draining
        assert client.purge("/a", wait_s=0).saved
        with pytest.raises(InputError, match="is not a name"):
            client.purge("/a\nforged line")
    assert (
        forecache("undrain", "east", target, f"--tls={certs}/operators/night%20shift").status == 0
    )
    process.terminate()
    lines = process.communicate()[1].splitlines()
    (drain,) = (line for line in lines if " drain node='east' from" in line)
    assert '"forecache://operator" (certificate ' in drain and getpass.getuser() in drain
    assert any("undrain node='east' from \"forecache://operator/night%20shift" in s for s in lines)
    assert sum('to "forecache://node/east"' in line for line in lines) == len(COMMANDS)
    assert not any(line.startswith("forged") for line in lines)


def test_absent_controller_gets_one_line_with_every_address(closed_port, tmp_path):
    outcome = forecache("status")
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert f"127.0.0.1:{closed_port} (connection refused)" in outcome.err
    with pytest.raises(RunError, match=r"refused\), or at unix:.*no such file"):
        Client([f":{closed_port}", f"unix://{tmp_path}/none"]).status()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("status --controller=,", "is not a controller's address"),
        ("status --controller=udp://127.0.0.1:1", "is not a controller's address"),
        ("status --in=absent", "no demo or testbed in absent"),
        ("pin /a --expires=soon", "not a length of time"),
        ("pin /a --size=big", "not a size"),
        ("pin --at=r", "name the objects"),
        ("pin --file=absent.txt", "absent.txt"),
        ("pin /caf\udce9", "not UTF-8"),
        ("unpin", "name the objects"),
        ("purge /a --wait=nan", "--wait"),
        ("strategy", "name a strategy"),
    ],
)
def test_bad_arguments_are_refused_before_any_call(words, cause):
    assert cause in forecache(*words.split()).refusal


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_file_of_names_may_come_from_any_editor(encoding, tmp_path, monkeypatch):
    text = '# The release\r\n/a b \r\n\r\n"/c,""d"""\r\n/café'
    (tmp_path / "names.txt").write_bytes(text.encode(encoding))

    def refuse(_, names):
        raise InputError("|".join(names))

    monkeypatch.setattr(Client, "unpin", refuse)
    outcome = forecache("unpin", "/first", "--file", tmp_path / "names.txt")
    assert outcome.refusal == 'forecache: /first|/a b|/c,"d"|/café\n'
