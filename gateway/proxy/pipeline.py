"""One request, one way: identify, parse, plan, fetch and check, forward, prune."""

import logging
import traceback
from functools import partial
from itertools import chain

from aiohttp import web

from gateway.enforce.exchange import Exchange
from gateway.enforce.peeling import Peeler
from gateway.enforce.routing import Routed, route_request
from gateway.errors import Reason, Refusal, over_limit
from gateway.identity.authenticator import Identity
from gateway.messages import NO_BODY, Reply, Request, encode
from gateway.policy.operation import PLAIN_READS, SESSION, Kind
from gateway.policy.values import dotted
from gateway.proxy import own_routes, relay, tickets
from gateway.proxy.headers import REQUEST_ID
from gateway.proxy.passage import Passage
from gateway.proxy.responses import Whole, deliver, pruned_response, refusal_response, reset, send_if_usual
from gateway.proxy.services import Services
from gateway.proxy.session import as_authenticated_user
from gateway.proxy.shadow import Rehearsal, forward_untouched
from gateway.proxy.target import parse_target

log = logging.getLogger("gateway")

_LONGEST_STRIPPED_HEADER = 2000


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
                answer = await (_read_again(passage, parsed) if parsed else _dispatch(passage))
            except Exception as error:
                answer = await _refuse(passage, error)
            if isinstance(answer, Whole) or not answer.prepared:
                if http.transport is None:
                    return web.Response()  # The client has left.
                answer.headers[REQUEST_ID] = passage.id
            status, closing = answer.status, self.services.capacity.draining.is_set()
            if isinstance(answer, Whole):
                sent = None if closing else send_if_usual(http, answer, alone=self.in_flight == 1)
                answer = await deliver(http, answer, closing) if sent is None else sent
            elif closing:
                answer.force_close()
            passage.decision.status = status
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
    if http.writer.output_size:  # Too late for another answer.
        passage.decision.status = refusal.status
        reset(http.transport)
        raise ConnectionResetError
    headers = await passage.own_headers(may_ask=refusal.status < 500)
    response = refusal_response(refusal, passage.settings.dialect, headers)
    if not http.content.is_eof():  # The client's next request would be read as the rest of this one.
        response.force_close()
    return response


async def _dispatch(passage: Passage) -> web.StreamResponse | Whole:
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

    return await _enforce(passage, route_request(request, settings))


def _check_size(passage: Passage) -> None:
    http, limits = passage.http, passage.settings.limits
    if len(http.raw_path) > limits.url:
        raise over_limit("The length of the URL", "url", limits.url, status=414)
    if sum(map(len, chain.from_iterable(http.raw_headers))) > limits.headers:
        raise over_limit("The size of the headers", "headers", limits.headers, status=431)


async def _enforce(passage: Passage, routed: Routed) -> web.StreamResponse | Whole:
    http, callers, route = passage.http, passage.services.callers, routed.custom
    kind, collection = routed.operation.kind, routed.operation.collection
    passage.decision.note_route(routed.operation, routed.label)
    # The collection is in shadow, but what it embeds or a filter reaches may be enforced.
    lenient = collection is not None and collection.shadow
    identity = await callers.identify(http.headers, routed, lenient)
    passage.decision.grants = grants = callers.grants(identity.caller, http.headers, kind, lenient)
    routed.admit(grants)  # Planning does the same, but only once the body has been read.
    credentials = passage.credentials(identity.credential, own=lenient or kind in SESSION)
    if route and route.action is None:
        passage.decision.rules = [route.origin]
        return await relay.pass_unpruned(passage, routed, credentials)

    body = NO_BODY
    if http.body_exists and route is None and routed.request.method != "GET":
        body = await passage.body_reader().parse(passage.spool)
    rehearsal = Rehearsal(passage) if lenient else None
    if rehearsal:
        await rehearsal.before(routed.request, body)
    exchange = passage.exchange(routed, grants, credentials, body)
    try:
        if not lenient:
            if routed.operation.reusable:
                passage.services.parsed_reads.keep(http, routed)
            if kind in PLAIN_READS:
                return await _read(passage, exchange)
            await exchange.check()
            await passage.services.directory.check(exchange)
        if kind is Kind.FILE:
            return await relay.download(passage, exchange, credentials)
        if route:
            fetch = partial(relay.fetch_for_pruning, passage, routed, credentials)
            reply = await passage.services.directory.watch(exchange, identity, credentials, fetch)
        else:
            reply = await passage.services.directory.forward(exchange, identity, credentials)
        if rehearsal:
            await rehearsal.after(reply)
        if kind is Kind.TICKET:
            await _remember_ticket(passage, identity, reply)
            return _respond(passage, exchange, reply)
        if kind in (Kind.LOGIN, Kind.REFRESH) and reply.ok:
            exchange = await as_authenticated_user(passage, exchange, reply, lenient)
        return _respond(passage, exchange, await exchange.prune(reply))
    finally:
        if not rehearsal:
            passage.note(exchange)


async def _read_again(passage: Passage, routed: Routed) -> Whole:
    """The steps of `_enforce` that a parsed read takes: it has no body and is not in shadow."""
    http, services, operation = passage.http, passage.services, routed.operation
    passage.lease.admit()
    passage.decision.note_route(operation, None)
    identity = await services.callers.identify(http.headers, routed)
    passage.decision.grants = grants = services.callers.grants(identity.caller, http.headers, operation.kind)
    plan = services.parsed_reads.plan(http, routed, grants)
    exchange = passage.exchange_for(routed, plan, passage.credentials(identity.credential, own=False))
    try:
        return await _read(passage, exchange)
    finally:
        passage.note(exchange)


async def _read(passage: Passage, exchange: Exchange) -> Whole:
    await exchange.check()
    plan, key, peeler = exchange.plan, exchange.dialect.list_key, None
    if key and plan.kind is Kind.LIST and not plan.grants.unrestricted:
        passage.peeler = peeler = Peeler(plan, exchange.dialect, key, exchange.hidden)
    reply = await exchange.prune(await exchange.forward())
    if peeler:
        peeler.put_back(reply)
    return _respond(passage, exchange, reply)


async def _remember_ticket(passage: Passage, identity: Identity, reply: Reply) -> None:
    ticket = passage.settings.dialect.issued_token(reply) if reply.ok else None
    if ticket and identity.credential:
        await tickets.remember(passage.services.directory, ticket, identity.credential)


def _respond(passage: Passage, exchange: Exchange, reply: Reply) -> Whole:
    headers = passage.services.header_rules.returned(reply.headers, pruned=True, private=True)
    if exchange.checked.stripped:
        # A key may hold half of a surrogate pair, and it is too late to refuse.
        printable = (dotted(path).encode(errors="replace").decode() for path in exchange.checked.stripped)
        names = ", ".join(sorted(map(encode, printable)))
        if len(names) > _LONGEST_STRIPPED_HEADER:
            names = names[:_LONGEST_STRIPPED_HEADER].rpartition(", ")[0] + ", ..."
        headers["X-Gateway-Stripped"] = names
    return pruned_response(passage.http, reply, headers)
