"""Opening a gRPC channel to the controller."""

import grpc

from forecache_proto.pacing import FLOW_CONTROL
from forecache_proto.tls import CONTROLLER_NAME, Credentials

USER_KEY = "forecache-user"
"""The metadata in which an operator's client gives its user's name, for the controller's log."""

_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 2000),
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
    *FLOW_CONTROL,
)
_CHECKED_NAME = "grpc.ssl_target_name_override", CONTROLLER_NAME


def open_channel(target: str, tls: Credentials | None = None) -> grpc.aio.Channel:
    """Return a channel to the controller at `target`, with mutual TLS if `tls` is given."""
    if tls is None:
        return grpc.aio.insecure_channel(target, _OPTIONS)
    return grpc.aio.secure_channel(target, _credentials(tls), (*_OPTIONS, _CHECKED_NAME))


def open_blocking_channel(target: str, tls: Credentials | None = None) -> grpc.Channel:
    """Return a channel for an operator's client, which soon gives up on a silent address."""
    options = (
        *_OPTIONS,
        ("grpc.min_reconnect_backoff_ms", 3000),  # This is also the time allowed for connecting.
        ("grpc.max_receive_message_length", 64 << 20),
    )
    if tls is None:
        return grpc.insecure_channel(target, options)
    return grpc.secure_channel(target, _credentials(tls), (*options, _CHECKED_NAME))


def _credentials(tls: Credentials) -> grpc.ChannelCredentials:
    return grpc.ssl_channel_credentials(tls.authority, tls.key, tls.certificate)
