"""PocketBase's realtime API: its routes, topics and events."""

import re
from hashlib import sha256
from typing import Any
from urllib.parse import parse_qsl

from gateway import jsonio
from gateway.dialects.base import Setup
from gateway.dialects.events import Change, Endpoint, Events, Frame, Topic, Wanted
from gateway.dialects.pocketbase.bodies import any_case, as_object, from_form
from gateway.dialects.pocketbase.conventions import EXPAND
from gateway.dialects.pocketbase.expansion import keep_expanded, with_expanded
from gateway.dialects.pocketbase.field_types import FieldTypes
from gateway.dialects.pocketbase.finder import Finder, records_path
from gateway.dialects.pocketbase.lasting import LastingFilters
from gateway.dialects.pocketbase.routes import Router
from gateway.dialects.pocketbase.state import State
from gateway.errors import malformed, over_limit, unexpected_reply
from gateway.messages import Channel, Form, Pairs, Request, UpstreamRequest, encode_pairs
from gateway.policy.model.values import Row, dotted
from gateway.policy.plan import Plan

MAX_TOPICS = 1000
MAX_TOPIC_LENGTH = 2500

_REALTIME = ("api", "realtime")
_REDIRECT = ("api", "oauth2-redirect")
_ENDPOINTS: dict[tuple[str, tuple[str, ...]], Endpoint] = {
    ("GET", _REALTIME): Endpoint.STREAM,
    ("POST", _REALTIME): Endpoint.SUBSCRIBE,
    ("GET", _REDIRECT): Endpoint.CALLBACK,
    ("POST", _REDIRECT): Endpoint.CALLBACK,
}
_GREETING = "PB_CONNECT"
_SIGN_IN = "@oauth2"
_TAG = re.compile(r"[^?]*\?gateway=([\w.]+)")
_ACTIONS = ("create", "update", "delete")
_CALLBACK_PARAMS = ("code", "error", "user")  # Apple sends a new user's name in `user`.
_NOT_IN_EVENTS = ("sort", "page", "perPage", "skipTotal")


class PocketBaseEvents(Events):
    def __init__(self, setup: Setup, router: Router, types: FieldTypes) -> None:
        self._setup = setup
        self._router = router
        self._types = types

    def endpoint(self, request: Request) -> Endpoint | None:
        return _ENDPOINTS.get((request.method, request.segments))

    def stream_request(self) -> UpstreamRequest:
        return UpstreamRequest("GET", _REALTIME)

    def stream_id(self, greeting: Frame) -> str:
        found = _data_of(greeting).get("clientId")
        if greeting.name != _GREETING or type(found) is not str:
            raise unexpected_reply()
        return found

    def greeting(self, stream_id: str) -> Frame:
        return Frame(_GREETING, jsonio.dumps({"clientId": stream_id}))

    def read_subscription(self, body: Any) -> tuple[str, list[str]]:
        data = self._fields(body)
        stream_id, names = any_case(data, "clientId"), any_case(data, "subscriptions")
        if names is None or (isinstance(body, Form) and type(names) is str):
            names = [names] if names else []
        if type(stream_id) is not str or not stream_id:
            raise malformed("Name the stream in clientId.")
        if type(names) is not list or not all(type(name) is str and name.isprintable() for name in names):
            raise malformed("subscriptions must be a list of topics, each one line of text.")
        if len(names) > MAX_TOPICS:
            raise over_limit("The number of topics", "of PocketBase", MAX_TOPICS, status=400)
        if any(len(name) > MAX_TOPIC_LENGTH for name in names):
            raise over_limit("The length of a topic", "of PocketBase", MAX_TOPIC_LENGTH, status=400)
        return stream_id, list(dict.fromkeys(filter(None, names)))

    def topic(self, name: str) -> Topic:
        text, _, suffix = name.partition("?")
        path = tuple(text.split("/"))
        collection = self._router.collection(path[0])
        if collection is None:
            return Topic(name, path, is_sign_in=name == _SIGN_IN, is_greeting=name == _GREETING)
        if len(path) > 2 or not path[-1]:
            raise malformed(f"A topic of {collection.name} is {collection.name}/* or {collection.name}/ID.")
        options = self._options(suffix)
        query = [pair for pair in _texts(options, "query") if pair[0] not in _NOT_IN_EVENTS]
        key = None if path[1:] in ((), ("*",)) else path[1]
        rows = UpstreamRequest("GET", records_path(collection), query)
        return Topic(name, path, rows, key, tuple(_texts(options, "headers")))

    def _options(self, suffix: str) -> Row:
        """PocketBase would ignore options that it cannot read, and send every event."""
        try:
            text = next(
                (value for name, value in parse_qsl(suffix, errors="strict") if name == "options"), ""
            )
        except ValueError:
            raise malformed("A topic's options are not UTF-8.") from None
        options = jsonio.parse_input(text.encode() or b"{}", self._setup.limits, "A topic's `options`")
        return as_object(options, "A topic's `options`")

    async def upstream_topic(
        self, topic: Topic, plan: Plan[State], wanted: Wanted, passed: Pairs, channel: Channel
    ) -> str | None:
        """`fields` stays here, so that the rules see whole records."""
        finder = Finder(channel, self._setup.limits)
        query = await LastingFilters(self._setup, self._types, finder).parameter(plan, wanted.where)
        if query is None:
            return None
        if expand := dict.fromkeys([*plan.operation.native.expand, *wanted.related]):
            query.append(("expand", ",".join(map(dotted, expand))))
        options = {"query": dict([*passed, *query]), "headers": dict(topic.headers)}
        suffix = encode_pairs([("gateway", wanted.tag), ("options", jsonio.dumps(options).decode())])
        name = f"{plan.collection.name}/{topic.id or '*'}?{suffix}"
        return name if len(name) <= MAX_TOPIC_LENGTH else None

    def subscribe_request(self, upstream_id: str, topics: list[str]) -> UpstreamRequest:
        return UpstreamRequest("POST", _REALTIME, body={"clientId": upstream_id, "subscriptions": topics})

    def tag_of(self, frame: Frame) -> str | None:
        match = _TAG.match(frame.name)
        return match[1] if match else None

    def read_change(self, frame: Frame) -> Change:
        data = _data_of(frame)
        action, record = data.get("action"), data.get("record")
        if action not in _ACTIONS or type(record) is not dict:
            raise unexpected_reply()
        stored = {name: value for name, value in record.items() if name != EXPAND}
        key = record["id"] if type(record.get("id")) is str else None
        related = {
            (collection.name, str(each.get("id"))): each
            for each in with_expanded([record])[1:]
            if (collection := self._router.collection(str(each.get("collectionName"))))
        }
        return Change(action, key, record, sha256(jsonio.dumps([action, stored])).digest(), related)

    def drop_unasked(self, row: Row, plan: Plan[State]) -> None:
        keep_expanded(row, plan.operation.native.expand)

    def print_change(self, change: Change, shown: Row) -> bytes:
        return jsonio.dumps({"record": shown, "action": change.action})

    def read_callback(self, request: Request, body: Any) -> tuple[str, Pairs]:
        given = dict(reversed(request.query)) if request.method == "GET" else self._fields(body)
        params = [(name, given[name]) for name in _CALLBACK_PARAMS if type(given.get(name)) is str]
        return str(given.get("state", "")), params

    def callback_request(self, method: str, upstream_id: str, params: Pairs) -> UpstreamRequest:
        params = [("state", upstream_id), *params]
        if method == "GET":
            return UpstreamRequest(method, _REDIRECT, params)
        return UpstreamRequest(method, _REDIRECT, body=Form(params, multipart=False))

    def print_sign_in(self, frame: Frame, stream_id: str) -> bytes:
        return jsonio.dumps({**_data_of(frame), "state": stream_id})

    def _fields(self, body: Any) -> Row:
        is_form = isinstance(body, Form)
        return from_form(body.fields, self._setup.limits) if is_form else as_object(body, "The body")


def _texts(options: Row, key: str) -> Pairs:
    given = as_object(options.get(key), f"`{key}` in a topic's options")
    if any(type(value) in (dict, list) for value in given.values()):
        raise malformed(f"`{key}` in a topic's options holds only text, numbers and booleans.")
    return [
        (name, value if type(value) is str else jsonio.dumps(value).decode())
        for name, value in given.items()
        if value is not None
    ]


def _data_of(frame: Frame) -> Row:
    try:
        data = jsonio.loads(frame.data)
    except ValueError:
        raise unexpected_reply() from None
    if type(data) is not dict:
        raise unexpected_reply()
    return data
