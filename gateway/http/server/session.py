"""Replies that hand out a token."""

from dataclasses import replace

from gateway.engine.enforcer import Enforcer
from gateway.http.server.context import RequestChannel, RequestContext
from gateway.identity.provider import Credential
from gateway.messages import Reply
from gateway.policy.model.caller import Caller


async def as_authenticated_user(
    context: RequestContext, enforcer: Enforcer, reply: Reply, shadow: bool = False
) -> Enforcer:
    """A login's reply is judged as the user who has just logged in."""
    dialect, callers, plan = context.settings.dialect, context.services.callers, enforcer.plan
    token = dialect.issued_token(reply)
    ends_earlier = plan.operation.ends_sessions
    caller = await callers.owner_of(token, context.arrived, ends_earlier, shadow) if token else None
    if caller is None:  # No provider takes this token, so its owner has no roles here.
        users = dialect.documents(plan, reply)
        home = plan.operation.collection
        caller = Caller(users[0].key if users else None, home.name if home else None, provider="login")
    context.decision.permissions = permissions = callers.permissions(
        caller, context.http.headers, plan.kind, shadow
    )
    credential = Credential("Authorization", dialect.authorization(token), token) if token else None
    credentials = context.credentials(credential, own=True)
    as_user = Enforcer(
        replace(plan, permissions=permissions), dialect, RequestChannel(context, credentials, credentials), []
    )
    as_user.checked.stripped = enforcer.checked.stripped
    return as_user
