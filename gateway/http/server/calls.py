"""The pipeline's ports for a request that came over HTTP."""

import re
import time
from collections.abc import Iterable
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from typing import IO, Any, NamedTuple

from aiohttp import web
from multidict import CIMultiDict

from gateway import jsonio
from gateway.engine import pipeline
from gateway.engine.enforcer import Enforcer
from gateway.engine.locks.table import Hold
from gateway.engine.routing import Routed, route_request
from gateway.errors import Reason, Refusal
from gateway.http.server import caller_headers, file_tokens, passthrough
from gateway.http.server.context import RequestContext
from gateway.http.server.responses import entity_tag, pruned_response
from gateway.identity.authenticator import Identity
from gateway.messages import NO_BODY, Reply, UpstreamRequest, encode
from gateway.observe.decision import Decision
from gateway.observe.recorder import Recorder
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.caller import Caller
from gateway.policy.model.conditions import any_of, implies
from gateway.policy.model.fields import ALL_FIELDS
from gateway.policy.model.values import dotted
from gateway.policy.query.operation import PLAIN_READS, READS, SESSION, Kind

_MAX_HEADER_LENGTH = 2000
_AUTH_ROUTES = SESSION - {Kind.PERSONAL}
_OUR_TAG = re.compile(r'"[0-9a-f]{32}"')
_NO_HASH = re.compile(r'\*|(W/)?"?[0-9]{1,6}"?')  # Any row, or a version number.
_OF_ONE_ROW = frozenset({Kind.GET, Kind.CREATE, Kind.UPDATE})


class HttpCall(pipeline.Call):
    """Identifies the caller by the request's headers, and records in its line of the decision log."""

    own_credential = False  # The caller's credential goes upstream, whatever `upstream.headers` says.
    is_logged = True  # False where the line belongs to a rehearsal of the same request.

    def __init__(self, context: RequestContext, routed: Routed) -> None:
        super().__init__(context.settings, routed)
        self.context = context
        operation = routed.operation
        context.decision.route = routed.label or operation.kind.label
        context.decision.collection = operation.collection.name if operation.collection else None

    async def identify(self) -> Permissions:
        callers, headers = self.context.services.callers, self.routed.request.headers
        identity = await callers.identify(headers, self.routed, self.shadow)
        permissions = callers.permissions(identity.caller, headers, self.routed.operation.kind, self.shadow)
        if self.is_logged or self.context.decision.permissions is None:
            self.context.decision.permissions = permissions
        self.context.assign(identity.caller)
        if not self.shadow:  # A login tries a password, so holding a credential earns it no more tries.
            await self.context.count(None if self.routed.operation.kind is Kind.LOGIN else permissions)
        self.act_as(identity, permissions)
        return permissions

    def act_as(self, identity: Identity, permissions: Permissions) -> None:
        context, own = self.context, self.own_credential or self.routed.operation.kind in SESSION
        context.identity = identity
        self.identity, self.credentials = identity, context.credentials(identity.credential, own)
        if (variables := self.settings.upstream.caller_headers) and not own:
            self.credentials.update(caller_headers.filled(variables, permissions))
        headers = context.services.header_rules.forwarded(context.http, self.credentials, pruned=True)
        self.headers = headers
        self.channel = _RequestChannel(context, headers, self.credentials)

    async def read_body(self) -> Any:
        context = self.context
        if not context.http.body_exists:
            return NO_BODY
        media_type, takes_bare_file = self.settings.dialect.media_type, self.routed.operation.takes_bare_file
        reader = context.body_reader()
        if self.routed.operation.kind in _AUTH_ROUTES:
            reader.values_limit = "login_values"
        return await reader.parse(context.spool, media_type, takes_bare_file)

    async def check(self) -> None:
        await self.context.services.resolver.check(self.enforcer)

    def effects(self) -> AbstractAsyncContextManager[None]:
        opaque = self.routed.custom is not None or (self.shadow and self.settings.enforces_nothing)
        return self.context.services.resolver.effects(self.enforcer, self.identity, self.credentials, opaque)

    async def log_in(self, reply: Reply) -> None:
        context, dialect, plan = self.context, self.settings.dialect, self.enforcer.plan
        callers, token = context.services.callers, dialect.sessions.issued_token(reply)
        ends_earlier = plan.operation.ends_sessions
        caller = await callers.owner_of(token, context.arrived, ends_earlier, self.shadow) if token else None
        if caller is None:  # No provider takes this token, so its owner has no roles here.
            users, home = dialect.layout.documents(plan, reply), plan.operation.collection
            caller = Caller(users[0].key if users else None, home.name if home else None, provider="login")
        permissions = callers.permissions(caller, context.http.headers, plan.kind, self.shadow)
        context.decision.permissions = permissions
        credential = callers.authenticator.credential_for(token) if token else None
        credentials, stripped = context.credentials(credential, own=True), self.enforcer.checked.stripped
        channel = _RequestChannel(context, credentials, credentials)
        self.enforcer = Enforcer(replace(plan, permissions=permissions), dialect, channel, [])
        self.enforcer.checked.stripped = stripped

    def record(self) -> None:
        if self.is_logged:
            note_outcome(self.context.decision, self, self.context.services.recorder)


def note_outcome(decision: Decision, call: pipeline.Call, recorder: Recorder) -> None:
    custom = call.routed.custom
    plan, checked, hidden = call.enforcer.plan, call.enforcer.checked, call.enforcer.hidden
    if custom and not call.routed.is_judged:
        decision.rules = [custom.origin]
        return
    decision.action = plan.action
    decision.rules = checked.rules or [rule.origin for rule in plan.rules]
    decision.stripped = checked.stripped | plan.operation.left_out
    decision.hidden, decision.hidden_embedded = hidden.fields, hidden.embedded
    decision.hidden_rows = hidden.rows
    for text in hidden.alarms:
        recorder.alarm(text)


class _CurrentRow(HttpCall):
    """Reads the row that a conditional write is about, as its caller would."""

    is_logged = False

    def __init__(self, write: HttpCall) -> None:
        read = route_request(replace(write.routed.request, method="GET"), write.settings)
        super().__init__(write.context.for_item(0, "GET"), read)
        self.shadow, self.own_credential = write.shadow, write.own_credential

    def act_as(self, identity: Identity, permissions: Permissions) -> None:
        super().act_as(identity, permissions)
        for name in ("If-Match", "If-Unmodified-Since", "Accept-Encoding"):  # Compression may change a tag.
            self.headers.popall(name, None)

    async def upstream_tag(self, known: list[str]) -> str | None:
        """Raises 412 unless the caller sees the row as one of the known tags describes it."""
        is_row = self.routed.operation.kind is Kind.GET
        (reply,) = await pipeline.run([self]) if is_row else (None,)
        if reply and reply.status >= 400:
            raise reply.as_refusal()
        if not reply or reply.data is NO_BODY or entity_tag(jsonio.dumps(reply.data)) not in known:
            raise Refusal(Reason.PRECONDITION_FAILED, "The row has changed since it was read.")
        return reply.headers.get("ETag")


class LiveCall(HttpCall):
    """Sends the operation upstream, and answers the client."""

    _buffered: IO[bytes] | None = None
    _streamed: web.StreamResponse  # The response, where `send` has returned no reply.

    async def serve(self) -> web.StreamResponse:
        services, kind = self.context.services, self.routed.operation.kind
        hold = None if kind in READS else Hold(services.locks, self.settings.limits.lock_wait)
        (reply,) = await pipeline.run([self], hold)
        if reply is None:
            return self._streamed
        if kind is Kind.TICKET and reply.ok:
            file_token = self.settings.dialect.sessions.issued_token(reply)
            if file_token and self.identity.credential:
                await file_tokens.remember(services.resolver, file_token, self.identity.credential)
        return pruned_response(self.context.http, reply, self._headers(reply))

    async def check_preconditions(self) -> None:
        """A client knows only the gateway's tags, and the upstream only its own."""
        if self.routed.custom or self.routed.operation.kind not in (Kind.UPDATE, Kind.DELETE):
            return
        sent = ",".join(self.headers.getall("If-Match", ()))
        if known := _OUR_TAG.findall(sent):
            row = _CurrentRow(self)
            try:
                tag = await row.upstream_tag(known)
            finally:
                self.context.decision.upstream_requests += row.context.decision.upstream_requests
                self.context.decision.upstream_seconds += row.context.decision.upstream_seconds
            del self.headers["If-Match"]
            if tag:
                self.headers["If-Match"] = tag
        elif sent and not _NO_HASH.fullmatch(sent) and not self._reads_every_field():
            # The upstream's tag may be a hash of hidden fields too, and its answer would confirm a guess.
            raise Refusal(Reason.PRECONDITION_FAILED, "If-Match must hold the ETag that a read has given.")

    def _reads_every_field(self) -> bool:
        plan = self.enforcer.plan
        parts = plan.permissions.scope(plan.collection).parts
        whole = any_of(part.rows for part in parts if part.fields == ALL_FIELDS)
        return all(part.fields == ALL_FIELDS or implies(part.rows, whole) for part in parts)

    async def buffer_body(self) -> None:
        if self.context.http.body_exists:
            self._buffered = await self.context.spool_body()

    async def send(self) -> Reply | None:
        context, routed = self.context, self.routed
        if not routed.is_judged:
            self._streamed = await passthrough.pass_unpruned(context, routed, self.credentials)
        elif routed.custom:
            return await passthrough.fetch_for_pruning(context, routed, self.credentials, self._buffered)
        elif routed.operation.kind is Kind.FILE:
            self._streamed = await passthrough.download(context, self.enforcer, self.credentials)
        else:
            return await self.enforcer.forward()
        return None

    def _headers(self, reply: Reply) -> CIMultiDict[str]:
        operation, checked = self.enforcer.plan.operation, self.enforcer.checked
        is_shared = (operation.kind in PLAIN_READS or self.routed.custom) and self.context.is_guests_read
        headers = self.context.returned(reply.headers, pruned=True, private=not is_shared, varies=True)
        for name in reply.page_headers:
            headers[name] = reply.headers[name]
        # On a list it could tell when a hidden row was changed.
        if operation.kind in _OF_ONE_ROW and reply.ok and "last-modified" in reply.headers:
            headers["Last-Modified"] = reply.headers["last-modified"]
        if operation.kind not in READS and checked.is_demoted and reply.ok:
            headers["X-Gateway-Saved-As"] = "draft"
        if checked.skipped_rows:
            headers["X-Gateway-Skipped"] = str(checked.skipped_rows)
        if stripped := checked.stripped | operation.left_out:
            headers["X-Gateway-Stripped"] = header_list(map(dotted, stripped))
        if operation.ignored_params:
            headers["X-Gateway-Ignored"] = header_list(operation.ignored_params)
        return headers


def header_list(names: Iterable[str]) -> str:
    # A name may hold half of a surrogate pair, and it is too late to refuse.
    text = ", ".join(sorted(encode(name.encode(errors="replace").decode()) for name in names))
    return (
        text if len(text) <= _MAX_HEADER_LENGTH else text[:_MAX_HEADER_LENGTH].rpartition(", ")[0] + ", ..."
    )


class _RequestChannel(NamedTuple):
    """A dialect's way to the upstream, on this request's behalf and at its expense."""

    context: RequestContext
    headers: CIMultiDict[str]
    credentials: CIMultiDict[str]  # All that a look-up carries.

    async def send(self, request: UpstreamRequest) -> Reply:
        context, started = self.context, time.perf_counter()
        headers = self.credentials if request.look_up else self.headers
        try:
            return await context.services.upstream.send(request, headers, context.quota)
        finally:
            context.decision.count_upstream_request(started)
