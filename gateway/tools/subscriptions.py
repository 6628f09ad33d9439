"""Takes a subscription through the pipeline. The given rows stand for the changes that might be heard of."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gateway.dialects.events import Endpoint
from gateway.engine import pipeline
from gateway.engine.events import events_of, upstream_topic
from gateway.errors import Refusal
from gateway.messages import Request
from gateway.routes import SUBSCRIBE
from gateway.settings import Settings

if TYPE_CHECKING:
    from gateway.tools.rehearsal import Outcome

    Run = Callable[[Settings, Outcome], Awaitable[pipeline.Call]]

STREAM_ID = "(the upstream's stream)"


async def rehearse_endpoint(
    settings: Settings, outcome: "Outcome", endpoint: Endpoint, request: Request, body: Any, run: "Run"
) -> None:
    """Each topic of a subscription becomes an item, up to the first that is refused."""
    events, upstream = events_of(settings), outcome.upstream
    if endpoint is Endpoint.STREAM:
        upstream.requests = [events.stream_request()]
    elif endpoint is Endpoint.CALLBACK:
        _, params = events.read_callback(request, body)
        upstream.requests = [events.callback_request(request.method, STREAM_ID, params)]
    else:
        topics = []
        for name in events.read_subscription(body)[1]:
            attempt = replace(outcome.attempt, method=SUBSCRIBE, target=f"/{name}")
            outcome.items.append(item := type(outcome)(attempt, upstream))
            try:
                topics.append(await rehearse_topic(settings, item, run))
            except Refusal as refusal:
                item.refusal = refusal
                raise
            finally:
                outcome.permissions = outcome.permissions or item.permissions
        upstream.requests = [events.subscribe_request(STREAM_ID, topics)]


async def rehearse_topic(settings: Settings, outcome: "Outcome", run: "Run") -> str:
    """Returns the topic's name upstream."""
    events, upstream = events_of(settings), outcome.upstream
    topic = events.topic(outcome.attempt.target[1:])
    name = topic.name
    try:
        if not (topic.is_sign_in or topic.is_greeting):
            selected = settings.tenant_selection.headers_among(topic.headers)
            outcome.attempt = replace(outcome.attempt, headers=[*outcome.attempt.headers, *selected])
            name, _ = await upstream_topic(topic, await run(settings, outcome))
    finally:
        upstream.requests = []  # The list that was built on the way is never sent.
    if outcome.rows and topic.id:
        outcome.rows = [row for row in outcome.rows if row.key == topic.id]
    upstream.requests = [events.subscribe_request(STREAM_ID, [name])]
    return name
