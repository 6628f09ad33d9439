import asyncio
import json
from contextlib import contextmanager

from tests.dialects.pocketbase.site import Site, example
from tests.runtime.support import Served, until
from tests.support.gateways import COMMAND
from tests.upstreams.pocketbase.blog import ACME, LIVE
from tests.upstreams.process import HOST, free_port, serving

END = "the end"


async def heard(pocketbase, *streams, comments=False):
    """What each stream has heard before a change that everyone in Acme may read, sorted.

    A busy PocketBase lets an event overtake an earlier one, so that change is made twice.
    """
    found = [[] for _ in streams]
    for _ in range(2):
        await asyncio.sleep(0.05)
        if comments:
            last = pocketbase.create("comments", post=LIVE, text=END, approved=True)["id"]
        else:
            last = pocketbase.create("posts", title=END, tenant=ACME, status="published")["id"]
        for events, stream in zip(found, streams, strict=True):
            events += await stream.until(lambda event, last=last: event and event.record.get("id") == last)
            events.sort(key=lambda event: event.summary)
    return found if len(found) > 1 else found[0]


def summaries(events):
    return [event.summary for event in events]


def as_superuser(routes, pocketbase):
    routes["upstream"]["headers"] = {"Authorization": pocketbase.superuser_token}
    return routes


class Process(Served):
    """`gateway serve` with config/pocketbase.yaml, and some of its top-level keys replaced."""

    def text(self, *changes):
        routes = example()
        for piece in (*self._pieces, *changes):
            routes |= piece
        return json.dumps(routes)

    def site(self, pocketbase):
        return Site(self, pocketbase)

    def client(self, headers=None):
        return super().client().with_headers(headers or {})

    async def started(self):
        await until(lambda: "admin listener on" in self.server.output())
        return self


@contextmanager
def process(directory, pocketbase, *pieces, workers=1):
    gateway, port = Process(directory, pieces), free_port()
    gateway.replace(gateway.text())
    command = [COMMAND, "serve", "-c", gateway.file, "--listen", f"{HOST}:{port}", "--workers", str(workers)]
    log, env = directory / "gateway.log", {"CMS_URL": pocketbase.url}
    with serving(command, port=port, log=log, cwd=directory, env=env) as gateway.server:
        yield gateway
        assert " ERROR " not in gateway.server.output()
