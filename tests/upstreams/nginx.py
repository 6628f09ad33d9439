"""Debian's nginx, with one site and all of its files in a folder."""

import os
import shutil
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.upstreams.process import Server, serving

_TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


@dataclass
class Nginx:
    server: Server
    site: Path

    def reload(self, site: str) -> None:
        self.site.write_text(site)
        self.server.process.send_signal(signal.SIGHUP)


@contextmanager
def running_nginx(directory: Path, site: str, port: int) -> Iterator[Nginx]:
    """`site` is what a file in /etc/nginx/conf.d would hold."""
    binary = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
    if binary is None:
        raise RuntimeError("nginx is not installed; run `make servers`")
    (directory / "site.conf").write_text(site)
    user = "user root;" if os.geteuid() == 0 else ""  # Otherwise its workers could not enter the folder.
    paths = " ".join(f"{name}_temp_path {name};" for name in _TEMPORARY)
    (directory / "nginx.conf").write_text(
        f"{user} daemon off; pid nginx.pid; error_log stderr warn; events {{}}\n"
        f"http {{ access_log off; {paths} include site.conf; }}\n"
    )
    command = [binary, "-p", directory, "-c", directory / "nginx.conf", "-e", "stderr"]
    with serving(command, port=port, log=directory / "nginx.log") as server:
        yield Nginx(server, directory / "site.conf")
