"""How a connection to a Headworks server is opened."""

import json

import grpc

MAX_MESSAGE_BYTES = 256 * 2**20
MAX_NETWORK_BYTES = 200 * 2**20
MESSAGE_OPTIONS = [
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.max_send_message_length", MAX_MESSAGE_BYTES),
]

# Every RPC is safe to repeat: CreateStudy carries a request ID.
_RETRY_POLICY = {
    "maxAttempts": 5,
    "initialBackoff": "0.3s",
    "maxBackoff": "3s",
    "backoffMultiplier": 2,
    "retryableStatusCodes": ["UNAVAILABLE"],
}


def open_channel(address: str, credentials: grpc.ChannelCredentials | None = None) -> grpc.Channel:
    """Open a channel that retries on UNAVAILABLE and never goes through an HTTP proxy."""
    service_config = {"methodConfig": [{"name": [{}], "retryPolicy": _RETRY_POLICY}]}
    options = [
        *MESSAGE_OPTIONS,
        ("grpc.enable_http_proxy", 0),
        ("grpc.service_config", json.dumps(service_config)),
        ("grpc.service_config_disable_resolution", 1),
        ("grpc.initial_reconnect_backoff_ms", 200),
        ("grpc.max_reconnect_backoff_ms", 2000),
    ]
    if credentials is None:
        return grpc.insecure_channel(address, options)
    return grpc.secure_channel(address, credentials, options)
