"""Finding a controller, and making calls to it."""

import getpass
import socket
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import grpc
from google.protobuf.message import Message

from forecache.deployment.directory import CONTROL_SOCKET, Directory, running_folders
from forecache.errors import InputError, RunError, quoted
from forecache_proto.addresses import CONTROL_PORT, Address
from forecache_proto.channels import USER_KEY, open_blocking_channel
from forecache_proto.tls import Credentials
from forecache_proto.v1.control_pb2_grpc import OperatorStub

_RECONNECT_S = 3
"""How long the addresses are tried in turn, which lets a call outlast a quick restart."""
_RETRY_GAP_S = 0.2
_REFUSALS = grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.PERMISSION_DENIED


def find_controller(
    controller: str | Sequence[str] | None, folder: str | Path | None, uses_tls: bool
) -> list[Address]:
    """Return the addresses to try: those given, a local demo's, or else the usual local port."""
    if controller is not None and folder is not None:
        raise InputError("give either the controller's address or a demo's folder, not both")
    if controller is not None:
        texts = controller.split(",") if isinstance(controller, str) else controller
        return [_address(text.strip()) for text in texts or [""]]
    if folder is None and (uses_tls or not running_folders()):
        return [Address("tcp", "127.0.0.1", CONTROL_PORT)]
    directory = Directory.find(None if folder is None else Path(folder))
    return [Address("unix", str(directory.folder / CONTROL_SOCKET))]


def _address(text: str) -> Address:
    try:
        if text and (address := Address.parse(text, CONTROL_PORT)).scheme != "udp":
            return address
    except ValueError:
        pass
    raise InputError(
        f"{quoted(text)} is not a controller's address: write HOST:PORT or unix://PATH"
    )


class Connection:
    """Calls the first of some addresses at which a controller answers.

    Every command can safely be repeated, so a call that loses its controller goes on to the next
    address. The address that answered last is tried first.
    """

    def __init__(self, addresses: Sequence[Address], tls: str | Path | None) -> None:
        try:
            self._credentials = None if tls is None else Credentials.read(tls)
        except ValueError as error:
            raise InputError(str(error)) from None
        self._addresses = list(addresses)
        self._channels: dict[Address, grpc.Channel] = {}
        self._metadata = ((USER_KEY, quote(_user(), safe="@")),)

    def close(self) -> None:
        """Close every channel. A later call opens a new one."""
        while self._channels:
            self._channels.popitem()[1].close()

    def stub(self) -> OperatorStub:
        """Return the stub for the address that is to be tried first."""
        address = self._addresses[0]
        if address not in self._channels:
            self._channels[address] = open_blocking_channel(address.target, self._credentials)
        return OperatorStub(self._channels[address])

    def call(self, method: str, request: Message, timeout_s: float) -> Any:
        """Return a call's reply. Raises InputError if it is refused, and RunError if it fails."""
        faults: dict[Address, str] = {}
        give_up_at = None
        while True:
            try:
                return getattr(self.stub(), method)(request, timeout_s, self._metadata)
            except grpc.RpcError as error:
                if error.code() != grpc.StatusCode.UNAVAILABLE:
                    raise _translated(error, timeout_s) from None
                # A fresh channel connects at once, where the old one would back off.
                self._channels.pop(failed := self._addresses.pop(0)).close()
                self._addresses.append(failed)
                faults[failed] = _last_cause(error.details() or "")
            give_up_at = give_up_at or time.monotonic() + _RECONNECT_S
            if len(faults) == len(set(self._addresses)):
                if time.monotonic() > give_up_at:
                    raise RunError(self._describe(faults))
                time.sleep(_RETRY_GAP_S)

    def _describe(self, faults: dict[Address, str]) -> str:
        tried = ", or at ".join(f"{at.target} ({fault})" for at, fault in faults.items())
        if all("refused" in fault or "no such file" in fault for fault in faults.values()):
            return f"no controller answers at {tried}: start one, or give its address"
        advice = "check the certificates" if self._credentials else "if it uses TLS, give --tls"
        return f"no controller answers at {tried}: {advice}"


def _translated(error: grpc.RpcError, timeout_s: float) -> Exception:
    """Return the error to raise for a call that reached a controller and failed."""
    if error.code() in _REFUSALS:
        return InputError(error.details())
    if error.code() == grpc.StatusCode.UNIMPLEMENTED:
        return RunError("the controller is of an earlier release, which lacks this command")
    if error.code() == grpc.StatusCode.DEADLINE_EXCEEDED:
        return RunError(
            f"the controller did not answer within {timeout_s:g} s, and may yet carry the command "
            "out: it is safe to repeat it"
        )
    return RunError(error.details())


def _last_cause(details: str) -> str:
    """Return the end of gRPC's chain of causes, such as "connection refused"."""
    return details.rpartition(": ")[2].partition(" (")[0].lower()[:200]


def _user() -> str:
    """Return who is running this program, and where, for the controller's log."""
    try:
        return f"{getpass.getuser()}@{socket.gethostname()}"
    except (KeyError, OSError):  # A container's user may have no name.
        return f"unknown@{socket.gethostname()}"
