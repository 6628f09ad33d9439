"""What quiet subscribers add to a worker's memory, and what one change costs, in front of real PocketBase."""

import asyncio
import json
import resource
from contextlib import AsyncExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from bench import servers
from bench.cases import Failure, authorization
from bench.measure import memory_mb
from tests.support.client import Client
from tests.support.streams import Stream, open_stream
from tests.upstreams.pocketbase.server import PocketBase, field, relation, running_pocketbase
from tests.upstreams.process import Server

SUBSCRIBERS = 2000
_AT_ONCE = 20
_CHANGES = 3
_COMMENTS = {"tenant": "post.tenant", "relations": {"post": "posts"}}


async def figures(checkout: Path, subscribers: int = SUBSCRIBERS) -> dict[str, str]:
    """Each subscriber is another user, with the same role in the same tenant."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65_536), most))
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="bench-")))
        server = stack.enter_context(running_pocketbase(folder))
        post = _seed(server)
        routes = servers.routes("pocketbase", server.url, "")
        routes["collections"]["comments"] = _COMMENTS
        routes["roles"]["member"]["permissions"]["comments"] = {"read": True}
        gateway = stack.enter_context(servers.gateway(folder, checkout, routes))

        async def subscribe(number: int) -> Stream:
            stream = await stack.enter_async_context(open_stream(gateway.url))
            client = Client(gateway.url, {"Authorization": authorization(number, post["tenant"])})
            if (reply := await stream.subscribe(client, "posts/*", "comments/*")).status != 204:
                raise Failure(f"a subscription got {reply!r}")
            return stream

        async def requests_for(collection: str, streams: list[Stream]) -> int:
            before = await _upstream_requests(gateway)
            values = {"post": post["id"], "tenant": post["tenant"], "status": "published", "notes": "hidden"}
            key = (await asyncio.to_thread(server.create, collection, **values))["id"]
            events = await asyncio.gather(*(stream.next() for stream in streams))
            if not all(
                event and event.record["id"] == key and "notes" not in event.record for event in events
            ):
                raise Failure("a subscriber heard the wrong event")
            return await _upstream_requests(gateway) - before

        streams = [await subscribe(0)]
        await requests_for("comments", streams)  # Loads what is loaded late, and runs the filter probe.
        before = memory_mb(gateway)
        for first in range(1, subscribers + 1, _AT_ONCE):
            streams += await asyncio.gather(*map(subscribe, range(first, first + _AT_ONCE)))
        found = {
            f"Memory added by {subscribers:,} quiet subscribers": f"{memory_mb(gateway) - before:.0f} MB"
        }
        for collection, rule in (("posts", "is tested locally"), ("comments", "crosses a relation")):
            counts = [str(await requests_for(collection, streams)) for _ in range(_CHANGES)]
            found[f"Upstream requests for each event whose rule {rule}"] = ", ".join(counts)
        return found


def _seed(server: PocketBase) -> dict:
    tenant = relation("tenant", server.define("tenants", [field("name")]))
    posts = server.define("posts", [tenant, field("status"), field("notes")])
    server.define("comments", [relation("post", posts)])
    post = server.create("posts", tenant=server.create("tenants")["id"], status="published")
    server.create("comments", post=post["id"])
    return post


async def _upstream_requests(gateway: Server) -> int:
    """By the decision log, which the gateway writes a moment later."""
    await asyncio.sleep(0.5)
    lines = (line for line in gateway.output().splitlines() if line.startswith("{"))
    return sum(json.loads(line)["upstream_requests"] for line in lines)
