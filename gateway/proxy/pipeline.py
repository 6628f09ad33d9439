"""Takes in each request, finds who answers it, and sends the answer or the refusal."""

import logging
import traceback

from aiohttp import web

from gateway.enforce.routing import route_request
from gateway.errors import Reason, Refusal, over_limit
from gateway.messages import Request
from gateway.proxy import own_routes, relay
from gateway.proxy.passage import Passage
from gateway.proxy.responses import refusal_response, reset
from gateway.proxy.services import Services
from gateway.proxy.shadow import forward_untouched
from gateway.proxy.stages import enforce, read_again
from gateway.proxy.target import parse_target

log = logging.getLogger("gateway")


class Pipeline:
    """Serves requests under one routes file."""

    def __init__(self, services: Services) -> None:
        self.services = services
        self.in_flight = 0

    async def handle(self, http: web.BaseRequest) -> web.StreamResponse:
        passage = Passage(self.services, http)
        self.in_flight += 1
        try:
            try:
                _check_size(passage)
                parsed = self.services.parsed_reads.find(http)
                answer = await (read_again(passage, parsed) if parsed else _dispatch(passage))
            except Exception as error:
                answer = await _refuse(passage, error)
            if not passage.begun:
                await passage.begin(answer)
                await answer.write_eof()  # Here, so that the body counts as held until it has gone out.
            elif self.services.capacity.draining.is_set():
                answer.force_close()
            passage.decision.status = answer.status
            return answer
        finally:
            self.in_flight -= 1
            passage.close()
            self.services.recorder.record(passage.decision)


async def _refuse(passage: Passage, error: Exception) -> web.Response:
    if isinstance(error, Refusal):
        refusal = error.with_traceback(None)
        if refusal.status >= 500 and refusal.reason is not Reason.OVERLOADED:
            log.warning("request %s: %s", passage.id, refusal.message)
    elif isinstance(error, ConnectionError) and passage.client_has_left:
        raise error
    else:
        # An exception's message may quote a field's value, so only its type and place are logged.
        place = "".join(traceback.format_tb(error.__traceback__))
        log.error("request %s failed with %s\n%s", passage.id, type(error).__name__, place)
        refusal = Refusal(Reason.INTERNAL_ERROR, "The gateway failed.")
    passage.decision.refusal, passage.decision.shadow = refusal, False
    http = passage.http
    if passage.begun:  # Too late for another answer.
        passage.decision.status = refusal.status
        reset(http.transport)
        raise ConnectionResetError
    headers = await passage.own_headers(may_ask=refusal.status < 500)
    response = refusal_response(refusal, passage.settings.dialect, headers)
    if not http.content.is_eof():  # The client's next request would be read as the rest of this one.
        response.force_close()
    return response


async def _dispatch(passage: Passage) -> web.StreamResponse:
    http, settings = passage.http, passage.settings
    try:
        segments, query = parse_target(http.raw_path)
    except Refusal as refusal:
        if not settings.enforces_nothing or not http.raw_path.startswith("/"):
            raise
        passage.lease.admit()
        return await forward_untouched(passage, refusal)
    request = Request("GET" if http.method == "HEAD" else http.method, segments, query, http.headers)
    is_own = bool(segments) and segments[0] == own_routes.PREFIX
    if is_own and http.method != "OPTIONS":
        return await own_routes.answer(passage, request)
    passage.lease.admit()
    if http.method == "OPTIONS" and (is_own or not settings.enforces_nothing):
        return await relay.preflight(passage, segments)
    if settings.enforces_nothing:
        return await forward_untouched(passage, request)

    return await enforce(passage, route_request(request, settings))


def _check_size(passage: Passage) -> None:
    http, limits = passage.http, passage.settings.limits
    if len(http.raw_path) > limits.url:
        raise over_limit("The length of the URL", "url", limits.url, status=414)
    size = 0
    for name, value in http.raw_headers:
        size += len(name) + len(value)
    if size > limits.headers:
        raise over_limit("The size of the headers", "headers", limits.headers, status=431)
