"""Replies that hand out a token."""

from dataclasses import replace

from gateway.enforce.exchange import Exchange
from gateway.identity.provider import Credential
from gateway.messages import Reply
from gateway.policy.caller import Caller
from gateway.proxy.passage import Passage, PassageChannel


async def as_authenticated_user(
    passage: Passage, exchange: Exchange, reply: Reply, lenient: bool = False
) -> Exchange:
    """A login's reply is judged as the user who has just logged in."""
    dialect, callers, plan = passage.settings.dialect, passage.services.callers, exchange.plan
    token = dialect.issued_token(reply)
    ends_earlier = plan.operation.ends_sessions
    caller = await callers.owner_of(token, passage.arrived, ends_earlier, lenient) if token else None
    if caller is None:  # No provider takes this token, so its owner has no roles here.
        users = dialect.documents(plan, reply)
        home = plan.operation.collection
        caller = Caller(users[0].key if users else None, home.name if home else None, provider="login")
    passage.decision.grants = grants = callers.grants(caller, passage.http.headers, plan.kind, lenient)
    credential = Credential("Authorization", dialect.authorization(token), token) if token else None
    credentials = passage.credentials(credential, own=True)
    as_user = Exchange(
        replace(plan, grants=grants), dialect, PassageChannel(passage, credentials, credentials), []
    )
    as_user.checked.stripped = exchange.checked.stripped
    return as_user
