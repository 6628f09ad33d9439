"""How much memory a 1 GB upload or download adds to a gateway in front of real PocketBase."""

import json
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory

from bench import servers
from bench.cases import Failure, authorization
from bench.measure import memory_mb, reset_peak
from bench.sites.pocketbase import SITE
from tests.upstreams.process import HOST

_PIECE = 1024 * 1024
_PIECES = 1023  # With the multipart framing, just under the default limit.


def added_memory(checkout: Path) -> dict[str, float]:
    with TemporaryDirectory(prefix="bench-") as name, SITE.running(Path(name)) as seeded:
        routes = servers.routes(SITE.name, seeded.url, seeded.credential)
        headers = {"Authorization": authorization(0, seeded.tenants[0].id)}
        with (
            servers.gateway(Path(name), checkout, routes) as gateway,
            closing(HTTPConnection(HOST, gateway.port, timeout=300)) as connection,
        ):
            _download(connection, headers, _upload(connection, headers, 1), 1)  # Loads what is loaded late.
            reset_peak(gateway)
            before = memory_mb(gateway)
            path = _upload(connection, headers, _PIECES)
            upload = memory_mb(gateway, "VmHWM") - before
            reset_peak(gateway)
            before = memory_mb(gateway)
            _download(connection, headers, path, _PIECES)
            return {"upload": upload, "download": memory_mb(gateway, "VmHWM") - before}


def _upload(connection: HTTPConnection, headers: dict[str, str], pieces: int) -> str:
    """Returns the path of the stored file."""

    def parts() -> Iterator[bytes]:
        yield b'--edge\r\nContent-Disposition: form-data; name="file"; filename="big.bin"\r\n\r\n'
        yield from [b"x" * _PIECE] * pieces
        yield b"\r\n--edge--\r\n"

    form = {"Content-Type": "multipart/form-data; boundary=edge"}
    connection.request("POST", "/api/collections/media/records", parts(), headers | form)
    reply = connection.getresponse()
    if reply.status != 200:
        raise Failure(f"the upload got {reply.status}: {reply.read()!r}")
    record = json.load(reply)
    return f"/api/files/media/{record['id']}/{record['file']}"


def _download(connection: HTTPConnection, headers: dict[str, str], path: str, pieces: int) -> None:
    connection.request("GET", path, headers=headers)
    reply, size = connection.getresponse(), 0
    while piece := reply.read(_PIECE):
        size += len(piece)
    if size != pieces * _PIECE:
        raise Failure(f"the download got {reply.status} and {size} bytes")
