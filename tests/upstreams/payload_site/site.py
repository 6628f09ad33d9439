"""Payload with its own plugins, blocks and rich text on PostgreSQL, reached directly."""

import asyncio
import os
import shutil
import subprocess
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from tests.support.client import Client
from tests.upstreams.npm import npm_install
from tests.upstreams.payload.cms import SECRET, Payload
from tests.upstreams.payload_site.snapshot import PostgresSnapshot
from tests.upstreams.postgres import running_postgres
from tests.upstreams.process import free_port, serving

APP = Path(__file__).parent
ROUTES = APP / "routes.yaml"
PACKAGES = APP.parents[2] / ".cache" / "payload-site"
PASSWORD = "password"
ACCOUNTS = {
    "root": "root@example.test",
    "acme_admin": "tenant-admin@acme.test",
    "acme_editor": "editor@acme.test",
    "acme_viewer": "viewer@acme.test",
    "bolt_editor": "editor@bolt.test",
}


def install() -> None:
    PACKAGES.mkdir(parents=True, exist_ok=True)
    for name in ("package.json", ".npmrc"):
        shutil.copy(APP / name, PACKAGES)
    npm_install(PACKAGES)


async def _log_in(site: Payload) -> None:
    for name, email in ACCOUNTS.items():
        site.tokens[name] = await site.login(email, PASSWORD)
    # The multi-tenant plugin shows a guest no users and refuses a guest's writes.
    site.direct = Client(site.url, {"Authorization": f"Bearer {site.tokens['root']}"})


@contextmanager
def running_site(directory: Path, *, conformance: bool = False) -> Iterator[Payload]:
    """Seeded by seed.mjs. `direct` acts as the super admin; `seeded.restore()` puts the data back."""
    install()
    for script in APP.glob("*.mjs"):
        shutil.copy(script, directory)
    (directory / "node_modules").symlink_to(PACKAGES / "node_modules")
    with running_postgres() as postgres:
        database, port = postgres.new_database(), free_port()
        env = {
            "DATA_DIR": str(directory),
            "DATABASE_URL": database,
            "PORT": str(port),
            "PAYLOAD_SECRET": SECRET,
            "NODE_ENV": "development",  # Payload creates its tables only outside production mode.
        }
        if conformance:
            env["MORE_COLLECTIONS"] = (APP.parent / "payload" / "conformance.mjs").as_uri()
        log = directory / "server.log"
        with serving(["node", "server.mjs"], port=port, log=log, cwd=directory, env=env) as server:
            seeding = {**os.environ, "CMS_URL": server.url}
            subprocess.run(["node", "seed.mjs"], cwd=directory, env=seeding, check=True)
            site = Payload(server.url, directory)
            # In a thread, because a test's event loop may already be set in this one.
            with ThreadPoolExecutor(1) as thread:
                thread.submit(asyncio.run, _log_in(site)).result()
            site.seeded = PostgresSnapshot(
                postgres, database, [directory / "media", directory / "attachments"]
            )
            yield site
