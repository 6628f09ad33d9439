"""Starts the proxies, each as one process on loopback."""

import json
import os
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from urllib.parse import urlsplit

from ruamel.yaml import YAML

from bench.cases import JWT_SECRET, Call, Json
from tests.upstreams.process import HOST, Server, free_port, serving

HERE = Path(__file__).parent
PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin", str(Path(sys.executable).parent)])
_LARGE_POLICY_ROLES, _LARGE_POLICY_COLLECTIONS = 1000, 200

_NGINX = """
load_module /usr/lib/nginx/modules/ndk_http_module.so;
load_module /usr/lib/nginx/modules/ngx_http_lua_module.so;
daemon off; master_process off; pid %(port)s.pid; error_log stderr warn;
events {}
http {
    access_log off; keepalive_requests 1000000; keepalive_timeout 1h;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;
    lua_package_path "%(here)s/?.lua;;";
    upstream cms { server %(upstream)s; keepalive 64; keepalive_requests 1000000; }
    server {
        listen %(host)s:%(port)s;
        location / {
            proxy_pass http://cms;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            proxy_set_header Host %(host)s;
            proxy_set_header Authorization "%(credential)s";
            proxy_buffers 64 64k;
            access_by_lua_block { require("by_hand").request("%(site)s") }
            header_filter_by_lua_block { ngx.header.content_length = nil }
            body_filter_by_lua_block { require("by_hand").reply("%(site)s") }
        }
    }
}
"""


def nginx(folder: Path, site: str, upstream: str, credential: str) -> AbstractContextManager[Server]:
    port = free_port()
    values = {"here": HERE, "host": HOST, "port": port, "site": site, "upstream": urlsplit(upstream).netloc}
    config = folder / f"{port}.conf"
    config.write_text(_NGINX % {**values, "credential": credential or "$http_authorization"})
    command = ["nginx", "-e", "stderr", "-p", folder, "-c", config]
    return serving(command, port=port, log=folder / f"{port}.log", env={"PATH": PATH})


def floor(folder: Path, upstream: str, lookups: list[Call]) -> AbstractContextManager[Server]:
    port = free_port()
    listed = json.dumps([(each.method, each.target, each.body.decode()) for each in lookups])
    command = [sys.executable, "-m", "bench.floor", str(port), upstream, listed]
    return serving(command, port=port, log=folder / f"{port}.log", cwd=HERE.parent)


def gateway(
    folder: Path, checkout: Path, routes: Json, under: Sequence[str] = ()
) -> AbstractContextManager[Server]:
    """With its default settings: the decision log goes to standard output, here a file."""
    port = free_port()
    path = folder / f"{port}.json"
    path.write_text(json.dumps(routes))
    # `-m` looks in the working directory first, so the checkout wins over the installed package.
    command = [*under, sys.executable, "-m", "gateway", "serve", "-c", path, "--listen", f"{HOST}:{port}"]
    env = {"PYTHONHASHSEED": "0"}  # A look-up then lists its ids in the order that was recorded.
    return serving(command, port=port, log=folder / f"{port}.log", cwd=checkout, env=env, timeout=600)


def routes(site: str, upstream: str, credential: str, large_policy: bool = False) -> Json:
    file = YAML(typ="safe").load(HERE / "sites" / f"{site}.yaml")
    file["upstream"]["url"] = upstream
    if credential:
        file["upstream"]["headers"] = {"Authorization": credential}
    file["auth"] = [{"jwt": {"secret": JWT_SECRET}, "roles": "roles", "tenant": "tenant"}]
    if large_policy:
        filler = [f"things{number}" for number in range(_LARGE_POLICY_COLLECTIONS)]
        file["collections"] |= {name: {"tenant": "tenant"} for name in filler}
        for number in range(_LARGE_POLICY_ROLES):
            rule = {"read": {"filter": {"views": {"$lte": number}}, "fields": {"exclude": ["notes"]}}}
            names = ("posts", filler[number % len(filler)], filler[number * 7 % len(filler)])
            file["roles"][f"role{number}"] = {"permissions": dict.fromkeys(names, rule)}
    return file
