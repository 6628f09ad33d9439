"""A routed request goes one way: identify, parse, plan, fetch and check, forward, prune."""

from functools import partial

from aiohttp import web

from gateway.enforce.exchange import Exchange
from gateway.enforce.locks import Hold
from gateway.enforce.peeling import Peeler
from gateway.enforce.routing import Routed
from gateway.enforce.write_locks import names_its_row
from gateway.identity.authenticator import Identity
from gateway.messages import NO_BODY, Reply, encode
from gateway.policy.operation import PLAIN_READS, SESSION, Kind
from gateway.policy.values import dotted
from gateway.proxy import relay, tickets
from gateway.proxy.passage import Passage
from gateway.proxy.responses import pruned_response
from gateway.proxy.session import as_authenticated_user
from gateway.proxy.shadow import Rehearsal

_LONGEST_STRIPPED_HEADER = 2000


async def enforce(passage: Passage, routed: Routed) -> web.StreamResponse:
    """A step that every read must take belongs in `_read`, which `read_again` shares."""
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
    exchange, spooled = passage.exchange(routed, grants, credentials, body), None
    hold = Hold(passage.services.locks, passage.settings.limits.lock_wait)
    try:
        if not lenient:
            if routed.operation.reusable:
                passage.services.parsed_reads.keep(http, routed)
            if kind in PLAIN_READS:
                return await _read(passage, exchange)
            if collection and not collection.excluded:
                exchange.hold = hold
            if route and http.body_exists and names_its_row(exchange.plan):
                spooled = await passage.spool_body()  # A slow client must not keep a row locked.
            await exchange.check()
            await passage.services.directory.check(exchange)
        if kind is Kind.FILE:
            return await relay.download(passage, exchange, credentials)
        if route:
            fetch = partial(relay.fetch_for_pruning, passage, routed, credentials, spooled)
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
        await hold.release_all()


async def read_again(passage: Passage, routed: Routed) -> web.Response:
    """The steps of `enforce` that a parsed read takes: it has no body and is not in shadow."""
    http, services, operation = passage.http, passage.services, routed.operation
    passage.lease.admit()
    passage.decision.note_route(operation, None)
    identity = await services.callers.identify(http.headers, routed)
    passage.decision.grants = grants = services.callers.grants(identity.caller, http.headers, operation.kind)
    plan = services.parsed_reads.plan(http, routed, grants)
    exchange = passage.exchange_with_plan(routed, plan, passage.credentials(identity.credential, own=False))
    try:
        return await _read(passage, exchange)
    finally:
        passage.note(exchange)


async def _read(passage: Passage, exchange: Exchange) -> web.Response:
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


def _respond(passage: Passage, exchange: Exchange, reply: Reply) -> web.Response:
    headers = passage.services.header_rules.returned(reply.headers, pruned=True, private=True)
    operation = exchange.plan.operation
    if exchange.checked.is_demoted and reply.ok:
        headers["X-Gateway-Saved-As"] = "draft"
    if operation.skipped_rows:
        headers["X-Gateway-Skipped"] = str(operation.skipped_rows)
    if stripped := exchange.checked.stripped | operation.left_out:
        # A key may hold half of a surrogate pair, and it is too late to refuse.
        printable = (dotted(path).encode(errors="replace").decode() for path in stripped)
        names = ", ".join(sorted(map(encode, printable)))
        if len(names) > _LONGEST_STRIPPED_HEADER:
            names = names[:_LONGEST_STRIPPED_HEADER].rpartition(", ")[0] + ", ..."
        headers["X-Gateway-Stripped"] = names
    return pruned_response(passage.http, reply, headers)
