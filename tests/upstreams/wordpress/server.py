"""WordPress from Debian's packages, on MariaDB and PHP's own server. `make servers` installs them."""

import json
import os
import subprocess
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.upstreams.process import HOST, free_port

HERE = Path(__file__).parent
RELEASE = "6.1"


@dataclass(frozen=True)
class WordPress:
    url: str
    directory: Path

    def basic(self, user: str) -> dict[str, str]:
        """The header with a user's application password."""
        password = json.loads((self.directory / "credentials.json").read_text())[user]["password"]
        return {"Authorization": "Basic " + b64encode(f"{user}:{password}".encode()).decode()}

    def sql(self, statements: str) -> str:
        command = ["mariadb", "--no-defaults", "-uroot", "-N", "-S", self.directory / "db.sock", "wp"]
        return subprocess.run(command, input=statements, capture_output=True, text=True, check=True).stdout

    def snapshot(self) -> str:
        """Saves every table, and returns the statements that put them back."""
        tables = self.sql("SHOW TABLES").split()
        self.sql("".join(f"CREATE TABLE saved_{name} AS SELECT * FROM {name};" for name in tables))
        restoring = "".join(
            f"DELETE FROM {name}; INSERT {name} SELECT * FROM saved_{name};" for name in tables
        )
        return f"SET sql_mode = ''; {restoring}"


@contextmanager
def running_wordpress(site: Path = HERE) -> Iterator[WordPress]:
    """`site` holds the plugin and the seed. The directory is its own, since a socket's path must be short."""
    if not Path("/usr/share/wordpress").is_dir():
        raise RuntimeError("WordPress is not installed: run `make servers`.")
    script, port = HERE / "wordpress.sh", free_port()
    with TemporaryDirectory(prefix="wp-") as directory:
        started = subprocess.run(
            [script, "start", directory, str(port)],
            env={**os.environ, "SITE": str(site)},
            capture_output=True,
            text=True,
        )
        try:
            if started.returncode:
                raise RuntimeError(f"WordPress did not start:\n{started.stdout}{started.stderr}")
            yield WordPress(f"http://{HOST}:{port}", Path(directory))
        finally:
            subprocess.run([script, "stop", directory], check=True)
