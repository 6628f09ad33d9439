"""Takes one request through the pipeline, with rows in memory for an upstream."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple
from urllib.parse import urlsplit

from multidict import CIMultiDict

from gateway import jsonio
from gateway.dialects.batches import ItemRefusal
from gateway.engine import pipeline
from gateway.engine.batch import Batch, RoutedItem, blaming
from gateway.engine.events import endpoint_of, events_of, route_topic
from gateway.engine.routing import Routed, route_request
from gateway.errors import Refusal, not_found, over_limit
from gateway.http.server.callers import Callers
from gateway.http.server.target import parse_target
from gateway.limits import Limits
from gateway.messages import NO_BODY, Pairs, Reply, Request, UpstreamRequest
from gateway.policy.bind.permissions import Permissions
from gateway.policy.facts import Record
from gateway.policy.model.caller import Caller
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS
from gateway.policy.model.describe import describe_condition
from gateway.policy.model.rules import Origin
from gateway.policy.model.simplify import simplified
from gateway.policy.model.values import Id, Path, Row
from gateway.policy.query.operation import BULK, Kind
from gateway.policy.query.planner import AuthorizedPlan
from gateway.roles.lifecycle.changes import WRITES
from gateway.roles.lifecycle.escalation import check_role_write
from gateway.roles.sources.cms import CmsRoles
from gateway.routes import SUBSCRIBE
from gateway.settings import Settings
from gateway.tools.offline import NEW_ID, MemoryUpstream, NoUpstream, UpstreamNeeded
from gateway.tools.seats import with_seats
from gateway.tools.store import RowsUnknown, Store
from gateway.tools.subscriptions import rehearse_endpoint, rehearse_topic

METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", SUBSCRIBE)
_ANSWERED_WITH_ROWS = {Kind.LIST, Kind.COUNT, Kind.GET, Kind.CREATE, Kind.UPDATE, Kind.DELETE, Kind.ME, *BULK}


@dataclass(frozen=True)
class Attempt:
    method: str
    target: str
    caller: Caller | None  # None: whoever the headers' credential stands for.
    headers: Pairs = field(default_factory=list)
    body: Any = NO_BODY

    def request(self, settings: Settings) -> Request:
        method = "GET" if self.method == "HEAD" else self.method
        segments, query = parse_target(self.target, settings.dialect.slashes_in_ids)
        return Request(method, segments, query, CIMultiDict(self.headers))

    def routed(self, settings: Settings) -> Routed:
        if self.method != SUBSCRIBE:
            return route_request(self.request(settings), settings)
        topic = events_of(settings).topic(self.target[1:])
        routed = route_topic(topic, CIMultiDict(self.headers), settings)
        return routed._replace(operation=replace(routed.operation, id=topic.id))


class Seen(NamedTuple):
    """One row of the reply."""

    key: Id | None
    whole: Row
    shown: Row

    @property
    def pruned(self) -> list[Path]:
        return sorted(set(_missing(self.whole, self.shown, ())))


@dataclass
class Outcome:
    """As much as was known when the request ended."""

    attempt: Attempt
    upstream: MemoryUpstream
    routed: Routed | None = None
    permissions: Permissions | None = None
    plan: AuthorizedPlan | None = None
    refusal: Refusal | None = None
    needs_rows: bool = False
    writes: list[AuthorizedPlan] = field(default_factory=list)  # Those with a body, as they go upstream.
    allowed_by: list[Origin] = field(default_factory=list)
    stripped: list[Path] = field(default_factory=list)
    alarms: list[str] = field(default_factory=list)
    rows: list[Seen] | None = None  # None: what the reply holds is not known.
    items: list["Outcome"] = field(default_factory=list)  # Of a batch, up to the one that ended it.

    @property
    def store(self) -> Store:
        return self.upstream.store

    @property
    def verdict(self) -> Literal["allow", "deny", "depends"]:
        if self.refusal:
            return "deny"
        return "depends" if self.needs_rows or self.store.assumptions else "allow"


def request_line(method: str, url: str) -> tuple[str, str]:
    """The method and the target. Raises ValueError."""
    if method.upper() not in METHODS:
        raise ValueError(f"{method!r} is not one of the methods that a policy judges: {', '.join(METHODS)}")
    if url.lower().startswith(("http://", "https://")):
        parts = urlsplit(url)
        url = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    if not url.startswith("/"):
        raise ValueError(f"{url!r} is neither a path that starts with / nor a URL")
    if url.split("/")[1] == "_gateway":
        raise ValueError("the gateway answers /_gateway itself, whatever the policy")
    return method.upper(), url


async def rehearse(settings: Settings, attempt: Attempt, store: Store) -> Outcome:
    upstream = MemoryUpstream(settings.dialect, store)
    outcome = Outcome(attempt, upstream)
    try:
        await _run(replace(settings, dialect=upstream.dialect), outcome)
    except Refusal as refusal:
        outcome.refusal = refusal
    except RowsUnknown:
        outcome.needs_rows = True
    except UpstreamNeeded as needed:
        outcome.upstream.questions.append(needed.request)
        store.assume(f"the upstream's answer to {needed.request.method} {needed.request.target} permits it")
    return outcome


async def _run(settings: Settings, outcome: Outcome) -> None:
    attempt = outcome.attempt
    if len(attempt.target) > settings.limits.url:
        raise over_limit("The length of the URL", "url", settings.limits.url, status=414)
    if attempt.method == SUBSCRIBE:
        await rehearse_topic(settings, outcome, _run_call)
    elif endpoint := endpoint_of(request := attempt.request(settings), settings):
        body = _as_read(attempt.body, settings.limits)
        await rehearse_endpoint(settings, outcome, endpoint, request, body, _run_call)
    elif (routed := attempt.routed(settings)).operation.kind is Kind.BATCH:
        outcome.routed = routed
        await _OfflineBatch(settings, routed, outcome).run()
    else:
        await _run_call(settings, outcome)


async def _run_call(settings: Settings, outcome: Outcome) -> pipeline.Call:
    outcome.routed = outcome.attempt.routed(settings)
    call = _OfflineCall(settings, outcome.routed, outcome)
    (reply,) = await pipeline.run([call])
    if reply:
        outcome.rows = [_seen(found, outcome.upstream.answered) for found in reply.data]
    outcome.stripped = sorted(call.enforcer.checked.stripped | call.enforcer.plan.operation.left_out)
    return call


class _OfflineCall(pipeline.Call):
    """Notes each step in the outcome."""

    channel = NoUpstream()

    def __init__(self, settings: Settings, routed: Routed, outcome: Outcome) -> None:
        super().__init__(settings, routed)
        self._outcome = outcome
        self._headers = routed.request.headers
        outcome.upstream.is_download = routed.operation.kind is Kind.FILE

    async def identify(self) -> Permissions:
        callers, headers = Callers(self.settings), self._headers
        caller = self._outcome.attempt.caller or (await callers.identify(headers, self.routed)).caller
        caller = with_seats(caller, self.settings, self._outcome.store)
        self._outcome.upstream.caller_id = caller.id
        self._outcome.permissions = callers.permissions(caller, headers, self.routed.operation.kind)
        return self._outcome.permissions

    async def read_body(self) -> Any:
        return _as_read(self._outcome.attempt.body, self.settings.limits)

    def plan(self, permissions: Permissions, body: Any) -> AuthorizedPlan:
        self._outcome.plan = super().plan(permissions, body)
        return self._outcome.plan

    async def check(self) -> None:
        settings, roles = self.settings, self.settings.roles
        if roles.cms and self.enforcer.plan.kind in WRITES:
            source, schema = replace(roles.cms, dialect=settings.dialect), settings.policy.collections
            await check_role_write(self.enforcer, CmsRoles(source, schema, roles.realms, self.channel))

    def _note_checked(self) -> None:
        checked, outcome = self.enforcer.checked, self._outcome
        outcome.allowed_by, outcome.stripped = checked.rules, sorted(checked.stripped)
        outcome.writes = [written for written in checked.plans if written.body is not None]

    async def send(self) -> Reply | None:
        enforcer, checked, outcome = self.enforcer, self.enforcer.checked, self._outcome
        self._note_checked()
        if self.routed.custom:
            request = self.routed.request
            outcome.upstream.requests.append(
                UpstreamRequest(request.method, request.segments, enforcer.passed, outcome.attempt.body)
            )
        elif _has_rows(enforcer.plan, outcome.store):
            return await enforcer.forward()
        else:
            for part in checked.plans:
                await enforcer.request(part)
            if enforcer.plan.kind is Kind.GET:
                _hope_for_row(enforcer.plan, outcome.store)
        return None

    def record(self) -> None:
        self._outcome.alarms = sorted(self.enforcer.hidden.alarms)
        if (plan := self._outcome.plan) and plan.id is not None:  # The URL may spell the id in another way.
            self._outcome.plan = replace(plan, id=self.enforcer.plan.id)


class _OfflineItem(_OfflineCall):
    """An item of a batch, with an outcome of its own."""

    has_passed = False

    def __init__(self, settings: Settings, item: RoutedItem, of_batch: Outcome) -> None:
        request, attempt = item.routed.request, of_batch.attempt
        headers = [*attempt.headers, *settings.tenant_selection.headers_among(request.headers.items())]
        super().__init__(settings, item.routed, Outcome(replace(attempt, headers=headers), of_batch.upstream))
        self._headers = CIMultiDict(headers)
        self.upsert = (item.routed, item.if_missing) if item.if_missing else None
        self.outcome, self._body = self._outcome, item.body

    async def read_body(self) -> Any:
        return self._body

    async def check(self) -> None:
        await super().check()
        self.has_passed = True
        self._note_checked()
        self._outcome.stripped = sorted(
            self.enforcer.checked.stripped | self.enforcer.plan.operation.left_out
        )

    async def answer(self) -> Reply | None:
        """The written row, where it is known."""
        enforcer, outcome, plan = self.enforcer, self._outcome, self.enforcer.plan
        if plan.kind is Kind.DELETE or enforcer.earlier is None:
            return None
        key, before = str(plan.id or NEW_ID), {}
        if plan.kind is Kind.UPDATE:
            if not (
                outcome.store.knows(plan.collection) or enforcer.earlier.has_written(plan.collection, key)
            ):
                return None
            found = await enforcer.earlier.rows(plan.collection, [key])
            before = found[key].row if found else {}
        row = deepcopy({plan.collection.conventions.id_field: key, **before, **(plan.body or {})})
        outcome.rows = [Seen(row[plan.collection.conventions.id_field], deepcopy(row), row)]
        return Reply(200, CIMultiDict(), [Record(row, key)])


class _OfflineBatch(Batch):
    def __init__(self, settings: Settings, routed: Routed, outcome: Outcome) -> None:
        super().__init__(settings, routed, _as_read(outcome.attempt.body, settings.limits))
        self._outcome = outcome
        self._calls = [_OfflineItem(settings, item, outcome) for item in self.items]

    async def run(self) -> None:
        outcome, calls = self._outcome, self._calls
        try:
            await pipeline.run(calls, batch=self)
        except ItemRefusal as refusal:
            calls = calls[: refusal.position + 1]
            calls[-1].outcome.refusal = refusal.cause
            raise
        except RowsUnknown:
            calls = calls[: sum(call.has_passed for call in calls) + 1]
            calls[-1].outcome.needs_rows = True
            if not calls[-1].is_planned:
                outcome.store.assume("the upsert passes as the update or create that the stored rows make it")
            raise
        finally:
            for call in calls:
                request = call.routed.request
                target = UpstreamRequest(request.method, request.segments, request.query).target
                call.outcome.routed = call.routed
                call.outcome.attempt = replace(call.outcome.attempt, method=request.method, target=target)
            outcome.items, outcome.permissions = (
                [call.outcome for call in calls],
                calls[0].outcome.permissions,
            )
        for position, item in enumerate(outcome.items):
            outcome.writes += item.writes
            outcome.stripped += [("requests", str(position), *path) for path in item.stripped]
            outcome.alarms += item.alarms

    async def prepare(self) -> None:
        items = []
        for position, call in enumerate(self._calls):
            with blaming(self, position):
                items.append(await call.enforcer.request(call.enforcer.plan))
        upstream = self._outcome.upstream
        upstream.requests = (
            [] if upstream.questions else [self.format.join(self.routed.request, self.body, items)]
        )

    async def send(self) -> list[Reply | None]:
        return [await call.answer() for call in self._calls]


def _as_read(body: Any, limits: Limits) -> Any:
    """A copy, held to the limits on a request's body."""
    if body is NO_BODY:
        return body
    text = jsonio.dumps(body)
    if len(text) > limits.json_body:
        raise over_limit("The size of the request body", "json_body", limits.json_body)
    return jsonio.parse_input(text, limits, "The body")


def _has_rows(plan: AuthorizedPlan, store: Store) -> bool:
    if plan.kind not in _ANSWERED_WITH_ROWS or plan.operation.collection is None:
        return False
    if plan.kind is Kind.ME and plan.permissions.caller.collection != plan.collection.name:
        return False
    return plan.kind is Kind.CREATE or store.knows(plan.collection)


def _hope_for_row(plan: AuthorizedPlan, store: Store) -> None:
    assert plan.scope is not None
    if plan.scope.rows is NO_ROWS:
        raise not_found()
    if plan.scope.rows is not ALL_ROWS:
        store.assume(f"on the stored row, {describe_condition(simplified(plan.scope.rows))}")


def _seen(found: Record, answered: list[Record]) -> Seen:
    return Seen(found.key, next(whole.row for whole in answered if whole.key == found.key), found.row)


def _missing(whole: Any, shown: Any, path: Path) -> Iterator[Path]:
    if type(whole) is dict:
        for key, value in whole.items():
            if type(shown) is dict and key in shown:
                yield from _missing(value, shown[key], (*path, key))
            elif type(shown) is dict or value != shown:  # A document may be cut down to its id.
                yield (*path, key)
    elif type(whole) is list and type(shown) is list and len(whole) == len(shown):
        for member, counterpart in zip(whole, shown, strict=True):
            yield from _missing(member, counterpart, path)
    elif whole != shown:
        yield path
