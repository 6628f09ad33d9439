"""A running gateway as its callers see it, and a tap on what it sends upstream."""

from collections.abc import Callable

import aiohttp
from aiohttp import web
from multidict import CIMultiDict
from yarl import URL

from .driver import NoSpelling
from .model import Data
from .operations import Answer, Operation, Request, Response, needs
from .policy import Caller, Policy, headers_for
from .reference import Reference
from .store import Store, answer_to_all, following

FRAMING = ("content-length", "transfer-encoding", "connection", "keep-alive")


async def exchange(session: aiohttp.ClientSession, origin: str, request: Request) -> Response:
    url = URL(origin + request.target, encoded=True)
    async with session.request(
        request.method, url, data=request.body, headers=request.headers, allow_redirects=False
    ) as reply:
        headers = CIMultiDict(reply.headers)
        headers.popall("Content-Encoding", None)  # aiohttp has decoded the body
        return Response(reply.status, headers, await reply.read())


class Tap:
    """Relays to the real upstream. The hooks make the faults that a healthy server does not have."""

    def __init__(self, session: aiohttp.ClientSession, upstream_url: str) -> None:
        self.session, self.upstream_url = session, upstream_url
        self.requests: list[Request] = []
        self.alter_request: Callable[[Request], Request] = lambda request: request
        # Returning None hangs up without a reply.
        self.alter_response: Callable[[Request, Response], Response | None] = lambda _, response: response

    @property
    def writes(self) -> list[Request]:
        return [request for request in self.requests if not is_read(request)]

    async def relay(self, incoming: web.BaseRequest) -> web.StreamResponse:
        skipped = (*FRAMING, "accept-encoding", "content-encoding")
        headers = CIMultiDict((k, v) for k, v in incoming.headers.items() if k.lower() not in skipped)
        request = Request(incoming.method, incoming.raw_path, await incoming.read() or None, headers)
        self.requests.append(request)
        real = await exchange(self.session, self.upstream_url, self.alter_request(request))
        response = self.alter_response(request, real)
        if response is None:
            assert incoming.transport
            incoming.transport.close()
            return web.Response()
        headers = CIMultiDict((k, v) for k, v in response.headers.items() if k.lower() not in FRAMING)
        return web.Response(status=response.status, headers=headers, body=response.body)


def is_read(request: Request) -> bool:
    overrides = [value for name, value in request.headers.items() if name.lower().endswith("method-override")]
    return request.method in ("GET", "HEAD") or overrides == ["GET"]


class Client:
    def __init__(self, url: str, upstream_url: str, policy: Policy, store: Store, tap: Tap) -> None:
        self.url, self.policy, self.store, self.tap = url, policy, store, tap
        self.upstream_url, self.driver = upstream_url, store.driver

    async def send(self, caller: Caller, request: Request) -> Response:
        self.store.touched |= not is_read(request)
        signed = request.with_headers(headers_for(self.driver, caller))
        return await exchange(self.tap.session, self.url, signed)

    async def ask(self, caller: Caller, operation: Operation) -> Answer:
        responses = [await self.send(caller, self.driver.request(operation))]
        while request := following(self.driver, operation, responses[-1]):
            responses.append(await self.send(caller, request))
        return answer_to_all(self.driver, operation, responses)

    def reference(self, caller: Caller, data: Data | None = None) -> Reference:
        hides_links = self.driver.hides_unreadable_links
        return Reference(data or self.store.data, self.policy, caller, hides_links=hides_links)

    async def supports(self, caller: Caller, operation: Operation) -> bool:
        """If not, asserts that the gateway refuses the request, or that no request can say it."""
        if not needs(operation) & self.driver.lacks:
            return True
        try:
            request = self.driver.request(operation)
        except NoSpelling:
            return False
        written = len(self.tap.writes)
        assert_refused(await self.send(caller, request))
        assert len(self.tap.writes) == written
        return False


def assert_refused(response: Response) -> None:
    assert 400 <= response.status < 500, response
    assert "X-Gateway-Reason" in response.headers, response
