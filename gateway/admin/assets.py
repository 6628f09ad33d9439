"""The editor's files. They are read once, so no request names a path on disk."""

from collections.abc import Iterator
from hashlib import sha256
from importlib import resources
from importlib.resources.abc import Traversable

from aiohttp import web
from aiohttp.typedefs import Handler

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def routes() -> Iterator[web.RouteDef]:
    root = resources.files(__package__) / "static"
    yield web.get("/", _serving(root / "index.html"))
    yield from _files(root, "/static")


def _files(resolver: Traversable, url: str) -> Iterator[web.RouteDef]:
    for entry in resolver.iterdir():
        if entry.is_dir():
            yield from _files(entry, f"{url}/{entry.name}")
        elif entry.name.endswith((".css", ".js", ".svg")):
            yield web.get(f"{url}/{entry.name}", _serving(entry))


def _serving(file: Traversable) -> Handler:
    content, kind = file.read_bytes(), _TYPES[file.name.rpartition(".")[2]]
    headers = {"ETag": f'"{sha256(content).hexdigest()[:20]}"', "Cache-Control": "no-cache"}

    async def serve(request: web.Request) -> web.Response:
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        return web.Response(body=content, headers=headers, content_type=kind, charset="utf-8")

    return serve
