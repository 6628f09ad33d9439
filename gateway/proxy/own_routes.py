"""The routes under `/_gateway`."""

from typing import Any

from aiohttp import web
from multidict import CIMultiDict

from gateway import jsonio
from gateway.enforce import lookup
from gateway.errors import Reason, Refusal, unknown_route
from gateway.messages import Request, UpstreamRequest
from gateway.policy.abilities import Ability, abilities_of
from gateway.policy.grants import Grants
from gateway.policy.holdings import tenants_of
from gateway.policy.rules import Action
from gateway.policy.values import dotted
from gateway.proxy.passage import Passage
from gateway.proxy.responses import JSON
from gateway.upstream.client import UpstreamChannel

PREFIX = "_gateway"


async def answer(passage: Passage, request: Request) -> web.Response:
    name = request.segments[1] if request.method == "GET" and len(request.segments) == 2 else None
    if name not in ("me", "health", "ready"):
        raise unknown_route()
    passage.decision.route = f"/{PREFIX}/{name}"
    body: dict[str, Any] = {"status": "ok"}
    if name == "me":
        callers = passage.services.callers
        identity = await callers.identify(request.headers, None)
        passage.decision.grants = grants = callers.grants(identity.caller, request.headers, None)
        body = _describe_caller(grants)
    elif name == "ready":
        passage.services.directory.require_ready()
        await _require_upstream(passage)
        await _require_filters(passage)
        if failed := passage.settings.dialect.probe.failed():
            body["filters_unverified"] = failed
    headers = await passage.own_headers(may_ask=name == "me")
    headers.update({"Content-Type": JSON, "Cache-Control": "private, no-store"})
    return web.Response(headers=headers, body=jsonio.dumps(body))


async def _require_upstream(passage: Passage) -> None:
    target = UpstreamRequest("GET", passage.settings.dialect.health_path).target
    try:
        async with await passage.open("GET", target, CIMultiDict()) as reply:
            is_up = reply.status < 500
    except Refusal:
        is_up = False
    if not is_up:
        raise Refusal(Reason.UNAVAILABLE, "The upstream is not answering.")


async def _require_filters(passage: Passage) -> None:
    """A fault on some collections or fields only is listed, and takes no replica out of service."""
    if passage.settings.enforces_nothing:
        return
    channel = UpstreamChannel(passage.services.upstream, passage.credentials(None, own=False))
    try:
        await lookup.try_filters(passage.settings.dialect, channel)
    except Refusal as refusal:
        raise Refusal(refusal.reason, refusal.message, status=503) from None


def _describe_caller(grants: Grants) -> dict[str, Any]:
    caller = grants.caller
    return {
        "user": caller.id,
        "collection": caller.collection,
        "tenant": grants.selected,
        "tenants": tenants_of(caller),
        "roles": [
            {"name": holding.role.name, "tenant": tenant}
            for holding in grants.holdings
            for tenant in (holding.tenants if holding.tenants and not holding.everywhere else [None])
        ],
        "admin": grants.is_admin,
        "collections": {
            name: {action.value: _describe(action, ability) for action, ability in actions.items()}
            for name, actions in abilities_of(grants).items()
        },
    }


def _describe(action: Action, ability: Ability) -> dict[str, Any]:
    described: dict[str, Any] = {"rows": "all" if ability.all_rows else "some"}
    if action not in (Action.DELETE, Action.UNLOCK):
        described["fields"] = {
            "include": [dotted(path) or "*" for path in ability.fields.included()],
            "exclude": [dotted(path) for path in ability.fields.excluded()],
        }
    return described
