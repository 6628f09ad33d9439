"""The bounds on requests. Each is a key under `limits` in the routes file."""

from dataclasses import dataclass

KB = 1024
MB = 1024 * KB
GB = 1024 * MB
CHUNK = 64 * KB  # How much of a stream is moved at a time.


@dataclass(frozen=True, slots=True)
class Limits:
    json_body: int = 10 * MB
    upload: int = 1 * GB
    response: int = 64 * MB
    url: int = 32 * KB
    headers: int = 32 * KB
    json_depth: int = 64
    json_values: int = 250_000
    login_values: int = 1000
    filter_depth: int = 10
    filter_size: int = 200
    bulk_rows: int = 1000
    id_query_rows: int = 10_000
    concurrency: int = 1000
    buffered: int = 256 * MB
    caller_share: int = 25  # Percent, as is the next.
    guest_share: int = 50
    streams: int = 10_000
    stream_buffer: int = 1 * MB
    connect_timeout: float = 5.0
    idle_timeout: float = 60.0
    lock_wait: float = 10.0
