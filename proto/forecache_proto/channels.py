"""Opening a gRPC channel to the controller."""

import grpc

from forecache_proto.pacing import FLOW_CONTROL
from forecache_proto.tls import CONTROLLER_NAME, Credentials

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


def open_channel(target: str, tls: Credentials | None = None) -> grpc.aio.Channel:
    """Return a channel to the controller at `target`, with mutual TLS if `tls` is given."""
    if tls is None:
        return grpc.aio.insecure_channel(target, _OPTIONS)
    credentials = grpc.ssl_channel_credentials(tls.authority, tls.key, tls.certificate)
    options = (*_OPTIONS, ("grpc.ssl_target_name_override", CONTROLLER_NAME))
    return grpc.aio.secure_channel(target, credentials, options)
