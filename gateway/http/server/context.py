"""One request on its way through the gateway: what every stage needs of it."""

import random
import re
import time
from contextlib import ExitStack
from copy import copy
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import IO

from aiohttp import web
from multidict import CIMultiDict

from gateway.dialects.links import public_prefix
from gateway.errors import Refusal
from gateway.http.client.capacity import Quota
from gateway.http.client.connection import Body
from gateway.http.client.pool import UpstreamResponse
from gateway.http.server import rates
from gateway.http.server.body import IN_MEMORY, BodyReader
from gateway.http.server.headers import REQUEST_ID
from gateway.http.server.services import Services
from gateway.identity.authenticator import NO_CREDENTIAL
from gateway.identity.provider import Credential
from gateway.messages import Headers
from gateway.observe.decision import Decision
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.caller import Caller

_REQUEST_ID = re.compile(r"[\w.:-]{1,128}", re.ASCII)


class RequestContext:
    def __init__(self, services: Services, http: web.BaseRequest) -> None:
        self.services = services
        self.settings = services.settings
        self.http = http
        self.arrived = time.time()
        sent = http.headers.get("x-request-id")
        self.id = sent if sent and _REQUEST_ID.fullmatch(sent) else random.getrandbits(96).to_bytes(12).hex()
        self.decision = Decision(self.id, http.method)
        self.quota = Quota(services.capacity, self.settings.limits)
        self.begun = False  # Whether the response's headers have been written.
        self.segments: tuple[str, ...] | None = None  # Its path on the upstream, where it has one.
        self.identity = NO_CREDENTIAL
        self.forwarding = partial(services.header_rules.forwarding, http)
        self._is_counted = False
        self._spool: ExitStack | None = None

    def for_item(self, position: int, method: str) -> "RequestContext":
        """The same request, with the decision about one item of its batch."""
        item = copy(self)
        item.decision, item._spool = Decision(self.id, method, item=position), self.spool
        return item

    def assign(self, caller: Caller) -> None:
        """Raises Refusal if the caller's share is used up. Where nothing is enforced, nobody has one."""
        if not self.settings.enforces_nothing:
            self.quota.assign(caller, self.address)

    def close(self) -> None:
        self.quota.release()
        if self._spool:
            self._spool.close()

    @property
    def address(self) -> str:
        """The client's, behind the trusted proxies."""
        return self.services.arrivals.client_address(self.http)

    async def count(self, permissions: Permissions | None = None, extra: int = 0) -> None:
        """Counts the request towards `rate_limits`, once; with no permissions, as a guest's. Raises 429.

        `extra` adds to an admitted request's cost, and refuses nothing.
        """
        limits = self.settings.rate_limits
        if limits is None or (self._is_counted and not extra):
            return
        self._is_counted = True
        if permissions and permissions.caller.authenticated:
            counters = rates.member_counters(limits, permissions)
        else:
            counters = rates.guest_counters(limits, self.address)
        if counters and (full := await self.services.counters.add(counters, extra or 1, force=extra > 0)):
            raise rates.too_many_requests(full)

    async def begin(self, response: web.StreamResponse) -> None:
        """Every response starts here, be it whole, streamed or a WebSocket."""
        response.headers[REQUEST_ID] = self.id
        if origin := self.http.headers.get("origin"):
            self.services.cors.note(origin, response.headers)
        if self.services.capacity.is_leaving:
            response.force_close()
        await response.prepare(self.http)
        self.begun = True

    @property
    def client_has_left(self) -> bool:
        transport = self.http.transport
        return transport is None or transport.is_closing()

    @property
    def is_guests_read(self) -> bool:
        """Whether every caller without a credential would get the same answer."""
        http = self.http
        is_guest = self.identity == NO_CREDENTIAL and "authorization" not in http.headers
        return is_guest and http.method in ("GET", "HEAD")

    def returned(
        self, received: Headers, pruned: bool, private: bool, varies: bool = False
    ) -> CIMultiDict[str]:
        """The upstream's headers for the client. `varies`: the answer is a guest's, and no member's."""
        rules = self.services.header_rules
        private = private or (varies and "set-cookie" in received)  # The cookie is one guest's own.
        headers = rules.returned(received, pruned, private, public_prefix(self.http.headers))
        if varies and not private:
            rules.vary_by_caller(headers)
        return headers

    @property
    def spool(self) -> ExitStack:
        """Holds temporary files and open replies until the request ends."""
        self._spool = self._spool or ExitStack()
        return self._spool

    def body_reader(self, spooled: IO[bytes] | None = None) -> BodyReader:
        return BodyReader(self.http, self.settings.limits, self.quota, spooled)

    async def spool_body(self) -> IO[bytes]:
        """Takes the whole body off the connection, unparsed."""
        content = self.spool.enter_context(SpooledTemporaryFile(IN_MEMORY))  # noqa: SIM115
        async for chunk in await self.body_reader().chunks("upload"):
            content.write(chunk)
        content.seek(0)
        return content

    def credentials(self, credential: Credential | None, own: bool) -> CIMultiDict[str]:
        return self.services.header_rules.credentials(self.http.headers, self.id, credential, own)

    async def open(
        self, method: str, target: str, headers: CIMultiDict[str], body: Body = None
    ) -> UpstreamResponse:
        started = time.perf_counter()
        try:
            response = await self.services.upstream.open(method, target, headers, body)
            self.spool.callback(response.close)
            return response
        except Refusal:
            if self.client_has_left and not self.http.content.is_eof():  # The fault is not the upstream's.
                raise ConnectionResetError from None
            raise
        finally:
            self.decision.count_upstream_request(started)

    async def own_headers(self, may_ask: bool) -> CIMultiDict[str]:
        """For an answer that the gateway makes itself."""
        origin = self.http.headers.get("Origin")
        headers = await self.services.cors.headers_for(origin, self.segments, self.forwarding, may_ask)
        return self.services.header_rules.returned(headers, pruned=True, private=False)
