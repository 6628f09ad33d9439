"""Starts the static upstream and the proxies, each as one process on loopback."""

import json
import os
import sys
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from tests.upstreams.process import HOST, Server, free_port, serving

HERE = Path(__file__).parent
_LUA_MODULES = ("ndk_http_module.so", "ngx_http_lua_module.so")
_MODULE_FOLDER = "/usr/lib/nginx/modules"

_UPSTREAM = """
map "$arg_depth,$arg_tenant,$arg_status" $reply {
    "0,," flat;
    ",," list-$arg_limit;
    ",1,published" list-$arg_limit;
    default empty;  # `dialect: rest` tests that the filters are heeded.
}
server {
    listen %(listen)s;
    root %(folder)s;
    default_type application/json;
    etag off;
    error_page 405 =201 /created.json;
    location = /api/posts { try_files /$reply.json /created.json; }
    location = /api/media { try_files /$reply.json /created.json; }
    location = /api/media/file/big.bin { try_files /big.bin =404; }
}
"""
_PROXY = """
%(http)s
upstream cms { server %(upstream)s; keepalive 64; keepalive_requests 1000000; }
server {
    listen %(listen)s;
    location / {
        proxy_pass http://cms;
        proxy_http_version 1.1;
        proxy_set_header Connection "";
        proxy_buffers 64 64k;
        %(location)s
    }
}
"""
_LUA_HOOKS = """
access_by_lua_block { require("by_hand").request() }
header_filter_by_lua_block { ngx.header.content_length = nil }
body_filter_by_lua_block { require("by_hand").body() }
"""


def static_upstream(folder: Path) -> AbstractContextManager[Server]:
    return _nginx(folder, "upstream", _UPSTREAM, {"folder": str(folder)})


def nginx_proxy(folder: Path, upstream: str, lua: bool) -> AbstractContextManager[Server]:
    values = {
        "upstream": urlsplit(upstream).netloc,
        "http": f'lua_package_path "{HERE}/?.lua;;";' if lua else "",
        "location": _LUA_HOOKS if lua else "",
    }
    return _nginx(folder, "lua" if lua else "bytes", _PROXY, values, _LUA_MODULES if lua else ())


def aiohttp_proxy(folder: Path, upstream: str, parses: bool) -> AbstractContextManager[Server]:
    port, way = free_port(), "json" if parses else "bytes"
    command = [sys.executable, str(HERE / "passthrough.py"), str(port), upstream, way]
    return serving(command, port=port, log=folder / f"aiohttp-{way}.log")


def gateway(folder: Path, routes: dict[str, Any] | Path, **env: str) -> AbstractContextManager[Server]:
    """With its default settings: the decision log goes to standard output, here a file."""
    port = free_port()
    path = routes if isinstance(routes, Path) else folder / f"routes-{port}.json"
    if isinstance(routes, dict):
        path.write_text(json.dumps(routes))
    command = [sys.executable, "-m", "gateway", "serve", "-c", str(path), "--listen", f"{HOST}:{port}"]
    return serving(command, port=port, log=folder / f"gateway-{port}.log", env=env)


def _nginx(
    folder: Path, name: str, template: str, values: dict[str, str], modules: tuple[str, ...] = ()
) -> AbstractContextManager[Server]:
    port = free_port()
    temporary = "".join(
        f"{kind}_temp_path {folder}/temp;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    config = folder / f"{name}.conf"
    config.write_text(
        "".join(f"load_module {_MODULE_FOLDER}/{module};\n" for module in modules)
        + f"daemon off; master_process off; pid {folder}/{name}.pid; error_log stderr warn;\n"
        + "events { worker_connections 4096; }\n"
        + f"http {{ access_log off; client_max_body_size 0; keepalive_requests 1000000; {temporary}\n"
        + template % {**values, "listen": f"{HOST}:{port}"}
        + "}\n"
    )
    command = ["nginx", "-e", "stderr", "-p", str(folder), "-c", str(config)]
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    return serving(command, port=port, log=folder / f"{name}.log", env={"PATH": path})
