"""A routed request goes one way: identify, parse, plan, fetch and check, forward, prune."""

from functools import partial

from aiohttp import web

from gateway.engine.enforcer import Enforcer
from gateway.engine.locks.table import Hold
from gateway.engine.locks.write_locks import names_its_row
from gateway.engine.routing import Routed
from gateway.http.server import file_tokens, passthrough
from gateway.http.server.context import RequestContext
from gateway.http.server.responses import pruned_response
from gateway.http.server.session import as_authenticated_user
from gateway.http.server.shadow import ShadowRun
from gateway.identity.authenticator import Identity
from gateway.messages import NO_BODY, Reply, encode
from gateway.policy.model.values import dotted
from gateway.policy.query.operation import PLAIN_READS, SESSION, Kind

_MAX_STRIPPED_HEADER_LENGTH = 2000


async def enforce(context: RequestContext, routed: Routed) -> web.StreamResponse:
    """A step that every read must take belongs in `_read`, which `read_again` shares."""
    http, callers, route = context.http, context.services.callers, routed.custom
    kind, collection = routed.operation.kind, routed.operation.collection
    context.decision.note_route(routed.operation, routed.label)
    # The collection is in shadow, but what it embeds or a filter reaches may be enforced.
    shadow = collection is not None and collection.shadow
    identity = await callers.identify(http.headers, routed, shadow)
    context.decision.permissions = permissions = callers.permissions(
        identity.caller, http.headers, kind, shadow
    )
    routed.admit(permissions)  # Planning does the same, but only once the body has been read.
    credentials = context.credentials(identity.credential, own=shadow or kind in SESSION)
    if route and route.action is None:
        context.decision.rules = [route.origin]
        return await passthrough.pass_unpruned(context, routed, credentials)

    body = NO_BODY
    if http.body_exists and route is None and routed.request.method != "GET":
        body = await context.body_reader().parse(context.spool)
    shadow_run = ShadowRun(context) if shadow else None
    if shadow_run:
        await shadow_run.before(routed.request, body)
    enforcer, spooled = context.enforcer(routed, permissions, credentials, body), None
    hold = Hold(context.services.locks, context.settings.limits.lock_wait)
    try:
        if not shadow:
            if routed.operation.reusable:
                context.services.parsed_reads.keep(http, routed)
            if kind in PLAIN_READS:
                return await _read(context, enforcer)
            if collection and not collection.excluded:
                enforcer.hold = hold
            if route and http.body_exists and names_its_row(enforcer.plan):
                spooled = await context.spool_body()  # A slow client must not keep a row locked.
            await enforcer.check()
            await context.services.resolver.check(enforcer)
        if kind is Kind.FILE:
            return await passthrough.download(context, enforcer, credentials)
        if route:
            fetch = partial(passthrough.fetch_for_pruning, context, routed, credentials, spooled)
            reply = await context.services.resolver.watch(enforcer, identity, credentials, fetch)
        else:
            reply = await context.services.resolver.forward(enforcer, identity, credentials)
        if shadow_run:
            await shadow_run.after(reply)
        if kind is Kind.TICKET:
            await _remember_file_token(context, identity, reply)
            return _respond(context, enforcer, reply)
        if kind in (Kind.LOGIN, Kind.REFRESH) and reply.ok:
            enforcer = await as_authenticated_user(context, enforcer, reply, shadow)
        return _respond(context, enforcer, await enforcer.prune(reply))
    finally:
        if not shadow_run:
            context.note(enforcer)
        await hold.release_all()


async def read_again(context: RequestContext, routed: Routed) -> web.Response:
    """The steps of `enforce` that a parsed read takes: it has no body and is not in shadow."""
    http, services, operation = context.http, context.services, routed.operation
    context.quota.admit()
    context.decision.note_route(operation, None)
    identity = await services.callers.identify(http.headers, routed)
    context.decision.permissions = permissions = services.callers.permissions(
        identity.caller, http.headers, operation.kind
    )
    plan = services.parsed_reads.plan(http, routed, permissions)
    enforcer = context.exchange_with_plan(routed, plan, context.credentials(identity.credential, own=False))
    try:
        return await _read(context, enforcer)
    finally:
        context.note(enforcer)


async def _read(context: RequestContext, enforcer: Enforcer) -> web.Response:
    return _respond(context, enforcer, await enforcer.run())


async def _remember_file_token(context: RequestContext, identity: Identity, reply: Reply) -> None:
    file_token = context.settings.dialect.issued_token(reply) if reply.ok else None
    if file_token and identity.credential:
        await file_tokens.remember(context.services.resolver, file_token, identity.credential)


def _respond(context: RequestContext, enforcer: Enforcer, reply: Reply) -> web.Response:
    headers = context.services.header_rules.returned(reply.headers, pruned=True, private=True)
    operation = enforcer.plan.operation
    if enforcer.checked.is_demoted and reply.ok:
        headers["X-Gateway-Saved-As"] = "draft"
    if operation.skipped_rows:
        headers["X-Gateway-Skipped"] = str(operation.skipped_rows)
    if stripped := enforcer.checked.stripped | operation.left_out:
        # A key may hold half of a surrogate pair, and it is too late to refuse.
        printable = (dotted(path).encode(errors="replace").decode() for path in stripped)
        names = ", ".join(sorted(map(encode, printable)))
        if len(names) > _MAX_STRIPPED_HEADER_LENGTH:
            names = names[:_MAX_STRIPPED_HEADER_LENGTH].rpartition(", ")[0] + ", ..."
        headers["X-Gateway-Stripped"] = names
    return pruned_response(context.http, reply, headers)
