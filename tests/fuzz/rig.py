"""One of the example gateways in front of a stub, driven from synchronous code as Hypothesis needs."""

import asyncio
import logging
from contextlib import AsyncExitStack, contextmanager
from dataclasses import replace
from itertools import count
from typing import NamedTuple
from unittest.mock import AsyncMock

from aiohttp.test_utils import RawTestServer
from yarl import URL

from gateway.config import load_settings
from gateway.runtime.server import running
from gateway.settings import Address
from tests.fuzz.sites import CONFIG, ENV, Site
from tests.fuzz.stub import Damage, Stub
from tests.upstreams.process import HOST

_HUNG = 60


class Answer(NamedTuple):
    status: int
    reason: str | None
    upstream_calls: int


class _Errors(logging.Handler):
    def __init__(self):
        super().__init__(logging.ERROR)
        self.lines = []

    def emit(self, record):
        self.lines.append(self.format(record))


class Rig:
    def __init__(self, site: Site, loop: asyncio.AbstractEventLoop):
        self.site, self.errors = site, _Errors()
        self._loop, self._stub, self._serials = loop, Stub(site), count(1)

    async def start(self, stack: AsyncExitStack):
        upstream = RawTestServer(self._stub.handle, host=HOST)
        await upstream.start_server(max_line_size=2**20, max_field_size=2**20, access_log=None)
        stack.push_async_callback(upstream.close)
        env = ENV | {"CMS_URL": f"http://{HOST}:{upstream.port}"}
        settings = replace(
            load_settings(CONFIG / f"{self.site.name}.yaml", env), listen=Address(HOST, 0), decision_log=None
        )
        self._gateway = await stack.enter_async_context(running(settings))

    def authorization(self, role: str | None) -> str | None:
        return role and self.site.authorization(role, next(self._serials))

    def send(self, raw: bytes, role: str | None = None, damages: dict[int, Damage] | None = None) -> Answer:
        """Fails if the gateway logs an error or gives no answer."""
        self._stub.expect(role or self.site.roles[0], damages or {})
        settings = self._gateway.settings
        for dialect in (settings.dialect, *(each.table.dialect for each in settings.roles.memberships)):
            dialect.__init__(dialect.setup)  # Forgets the schema that an earlier, damaged reply taught it.
            dialect.filters.probe.confirm = AsyncMock(return_value=True)  # The stub obeys no filter.
        self.errors.lines.clear()
        head = self._loop.run_until_complete(self._exchange(raw)).partition(b"\r\n\r\n")[0].decode("latin-1")
        assert not self.errors.lines, "\n".join(self.errors.lines)
        assert head.startswith("HTTP/1."), "no answer"
        first, *lines = head.split("\r\n")
        headers = dict(line.partition(": ")[::2] for line in lines)
        return Answer(int(first.split()[1]), headers.get("X-Gateway-Reason"), self._stub.calls)

    async def _exchange(self, raw: bytes) -> bytes:
        reader, writer = await asyncio.open_connection(HOST, URL(self._gateway.url).port)
        try:
            writer.write(raw)
            async with asyncio.timeout(_HUNG):
                return await reader.read()
        finally:
            writer.close()


@contextmanager
def rig_for(site: Site):
    loop, stack = asyncio.new_event_loop(), AsyncExitStack()
    rig = Rig(site, loop)
    logging.root.addHandler(rig.errors)
    try:
        loop.run_until_complete(rig.start(stack))
        yield rig
    finally:
        logging.root.removeHandler(rig.errors)
        loop.run_until_complete(stack.aclose())
        loop.run_until_complete(loop.shutdown_default_executor())
        loop.close()
