"""Signing in and out. The browser keeps the credential; the gateway keeps nothing."""

from collections.abc import Iterator
from contextlib import suppress

from aiohttp import web
from multidict import CIMultiDict

from gateway.admin.access import admin_of, identify_admin
from gateway.admin.relay import EditorCall, context_for
from gateway.admin.web import answer, read_object, services_of, text_in
from gateway.engine import pipeline
from gateway.errors import Reason, Refusal, malformed, upstream_broken
from gateway.http.server.context import RequestContext
from gateway.identity.authenticator import NO_CREDENTIAL, Identity
from gateway.messages import Reply, UpstreamRequest
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.schema import Collection
from gateway.settings import Settings

routes = web.RouteTableDef()


def _account_collections(settings: Settings) -> list[Collection]:
    """Those with a password login, in the order of their providers."""
    schema = settings.policy.collections
    names = dict.fromkeys([*(realm for realm in settings.roles.realms if realm in schema), *schema])
    return [
        schema[name]
        for name in names
        if schema[name].auth and settings.dialect.sessions.login_call(schema[name], "", "")
    ]


@routes.get("/api/editor/sign-in")
async def ways_to_sign_in(request: web.Request) -> web.Response:
    return answer(
        {"collections": [each.name for each in _account_collections(services_of(request).settings)]}
    )


@routes.post("/api/editor/sign-in")
async def sign_in(request: web.Request) -> web.Response:
    """Answers with the headers that later requests must carry."""
    with context_for(request) as context:
        body = await read_object(request, optional=("email", "password", "collection", "token"))
        if token := (text_in(body, "token") or "").strip():
            return await _session_for_token(context, token)
        email, password = (text_in(body, "email") or "").strip(), body.get("password")
        if not email or not isinstance(password, str) or not password:
            raise malformed("Give an email and a password, or a token.")
        token = await _log_in(context, text_in(body, "collection"), email, password)
        return await _session(
            context, {"Authorization": context.settings.dialect.sessions.authorization(token)}
        )


@routes.post("/api/editor/sign-out")
async def sign_out(request: web.Request) -> web.Response:
    """Ends the token, where the CMS has a logout."""
    admin = await admin_of(request)
    with context_for(request) as context:
        home = context.settings.policy.collections.get(admin.identity.caller.collection or "")
        if home and home.auth and (call := context.settings.dialect.sessions.logout_call(home)):
            with suppress(Refusal):  # The gateway has ended it, whatever the CMS answers.
                await _send(context, call, admin.identity)
    return web.Response(status=204)


async def _log_in(context: RequestContext, wanted: str | None, email: str, password: str) -> str:
    dialect = context.settings.dialect
    homes = [each for each in _account_collections(context.settings) if wanted in (None, each.name)]
    call = dialect.sessions.login_call(homes[0], email, password) if homes else None
    if call is None:
        raise malformed("There is no such collection with a password login. Sign in with a token.")
    reply = await _send(context, call, NO_CREDENTIAL)
    if reply.status == 429:
        raise Refusal(Reason.LIMIT_EXCEEDED, "The CMS has seen too many attempts. Wait a while.", status=429)
    if reply.status >= 500:
        raise upstream_broken(f"The CMS failed with status {reply.status}.")
    token = dialect.sessions.issued_token(reply) if reply.ok else None
    if token is None:
        raise Refusal(Reason.CREDENTIAL_INVALID, "The CMS does not accept this email and password.")
    await context.services.callers.owner_of(token, context.arrived, ends_earlier=False)
    return token


class _SessionCall(EditorCall):
    """A login or logout. Its reply is not pruned: nothing of it but its token may reach the browser."""

    own_credential = True

    async def log_in(self, reply: Reply) -> None:
        pass

    async def filter(self, reply: Reply) -> Reply:
        return reply


async def _send(context: RequestContext, call: UpstreamRequest, identity: Identity) -> Reply:
    decision = context.decision
    decision.permissions = permissions = Permissions(context.settings.policy, identity.caller)
    (reply,) = await pipeline.run([_SessionCall(context, call, identity, permissions)])
    assert reply is not None
    decision.status = reply.status
    context.services.recorder.record(decision)
    return reply


async def _session(context: RequestContext, headers: dict[str, str]) -> web.Response:
    admin = await identify_admin(context.services, CIMultiDict(headers))
    return answer({"headers": headers, "user": admin.user})


async def _session_for_token(context: RequestContext, token: str) -> web.Response:
    rejection = Refusal(Reason.CREDENTIAL_INVALID, "The token is malformed.")
    for index, headers in enumerate(_spellings(context.settings, token) if token.isascii() else ()):
        try:
            return await _session(context, headers)
        except Refusal as refusal:
            if refusal.status != 401:
                raise
            rejection = rejection if index else refusal
    raise rejection


def _spellings(settings: Settings, token: str) -> Iterator[dict[str, str]]:
    """A bare token, one that was pasted with its scheme, or an API key."""
    yield {"Authorization": token if " " in token else settings.dialect.sessions.authorization(token)}
    for provider in settings.providers:
        yield from ({name: token} for name in provider.headers)
