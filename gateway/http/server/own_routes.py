"""The routes under `/_gateway`."""

from contextlib import closing, suppress
from typing import Any

from aiohttp import web
from multidict import CIMultiDict

from gateway import jsonio
from gateway.engine import lookup
from gateway.errors import Reason, Refusal, unknown_route
from gateway.http.client.client import UpstreamChannel
from gateway.http.server.context import RequestContext
from gateway.http.server.responses import JSON
from gateway.messages import Request, UpstreamRequest
from gateway.policy.abilities import abilities_of
from gateway.policy.bind.permissions import Permissions
from gateway.policy.bind.role_bindings import tenants_of
from gateway.policy.model.ability import Ability
from gateway.policy.model.rules import Action
from gateway.policy.model.values import dotted

PREFIX = "_gateway"


async def answer(context: RequestContext, request: Request) -> web.Response:
    name = request.segments[1] if request.method == "GET" and len(request.segments) == 2 else None
    if name not in ("me", "health", "ready"):
        raise unknown_route()
    context.decision.route = f"/{PREFIX}/{name}"
    body: dict[str, Any] = {"status": "ok"}
    if name == "me":
        callers = context.services.callers
        identity = await callers.identify(request.headers, None)
        context.decision.permissions = permissions = callers.permissions(
            identity.caller, request.headers, None
        )
        await context.count(permissions)
        body = _describe_caller(permissions)
    elif name == "ready":
        if context.services.capacity.is_leaving:
            raise Refusal(Reason.UNAVAILABLE, "The gateway is shutting down.")
        context.services.resolver.require_ready()
        _require_credential(context)
        await _require_upstream(context)
        await _require_filters(context)
        if failed := context.settings.dialect.filters.probe.failed():
            body["filters_unverified"] = failed
    headers = await context.own_headers(may_ask=name == "me")
    headers.update({"Content-Type": JSON, "Cache-Control": "private, no-store"})
    return web.Response(headers=headers, body=jsonio.dumps(body))


def _require_credential(context: RequestContext) -> None:
    if not context.settings.enforces_nothing:
        try:
            context.services.upstream.current(CIMultiDict(context.settings.upstream.headers))
        except Refusal as refusal:
            raise Refusal(Reason.UNAVAILABLE, refusal.message) from None


async def _require_upstream(context: RequestContext) -> None:
    target = UpstreamRequest("GET", context.settings.dialect.health_path).target
    with suppress(Refusal), closing(await context.open("GET", target, context.forwarding())) as reply:
        if reply.status < 500:
            return
    raise Refusal(Reason.UNAVAILABLE, "The upstream is not answering.")


async def _require_filters(context: RequestContext) -> None:
    """A fault on some collections or fields only is listed, and takes no replica out of service."""
    if context.settings.enforces_nothing:
        return
    channel = UpstreamChannel(context.services.upstream, context.credentials(None, own=False))
    try:
        await lookup.try_filters(context.settings.dialect, channel)
    except Refusal as refusal:
        raise Refusal(refusal.reason, refusal.message, status=503) from None


def _describe_caller(permissions: Permissions) -> dict[str, Any]:
    caller = permissions.caller
    return {
        "user": caller.id,
        "collection": caller.collection,
        "tenant": permissions.selected,
        "tenants": tenants_of(caller),
        "roles": [
            {"name": binding.role.name, "tenant": tenant}
            for binding in permissions.bindings
            for tenant in (binding.tenants if binding.tenants and not binding.everywhere else [None])
        ],
        "admin": permissions.is_admin,
        "collections": {
            name: {action.value: _describe(action, ability) for action, ability in actions.items()}
            for name, actions in abilities_of(permissions).items()
        },
    }


def _describe(action: Action, ability: Ability) -> dict[str, Any]:
    described: dict[str, Any] = {"rows": "all" if ability.all_rows else "some"}
    if action not in (Action.DELETE, Action.UNLOCK):
        described["fields"] = {
            "include": [dotted(path) or "*" for path in ability.fields.included()],
            "exclude": [dotted(path) for path in ability.fields.excluded()],
        }
        if masked := [dotted(path) for path, _ in ability.fields.masked()]:
            described["fields"]["mask"] = masked
    return described
