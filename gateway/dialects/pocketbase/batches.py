"""`POST /api/batch`, as JSON or as multipart with files."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import parse_qsl

from multidict import CIMultiDict

from gateway import jsonio
from gateway.dialects.batches import Batches, Forecast, Item, ItemRefusal
from gateway.dialects.pocketbase.bodies import JSON_PART, any_case, as_object, from_form
from gateway.dialects.pocketbase.envelopes import is_error
from gateway.dialects.pocketbase.field_types import FieldTypes
from gateway.dialects.pocketbase.finder import Finder
from gateway.dialects.pocketbase.forecast import forecast
from gateway.errors import Reason, Refusal, malformed, unexpected_reply
from gateway.limits import Limits
from gateway.messages import NO_BODY, Channel, Form, Reply, Request, Upload, UpstreamRequest, encode_pairs
from gateway.policy.model.values import Row, id_key
from gateway.policy.plan import Plan

# Unlike on its plain routes, PocketBase does not decode this path.
_URL = re.compile(r"/api/collections/([^/?]+)/records(?:/([^/?]+))?(?:\?(.*))?", re.DOTALL)
_FILE_PART = re.compile(r"requests(?:\.(\d+)|\[(\d+)\])\.(.+)", re.ASCII | re.DOTALL)
_NAMES_ROW = {"POST": False, "PUT": False, "PATCH": True, "DELETE": True}


class PocketBaseBatches(Batches):
    is_atomic = True

    def __init__(self, types: FieldTypes, limits: Limits) -> None:
        self._types = types
        self._limits = limits

    def split(self, request: Request, body: Any) -> list[Item]:
        form = body if isinstance(body, Form) else Form()
        data = from_form(form.fields, self._limits) if body is form else as_object(body, "The body")
        listed = any_case(data, "requests")
        if type(listed) is not list or not listed:
            message = "Invalid batch request data: `requests` must be a list with at least one item."
            raise Refusal(Reason.MALFORMED, message, fields=("requests",))
        files: dict[str, list[Upload]] = {}
        for upload in form.files:
            if match := _FILE_PART.fullmatch(upload.name):  # PocketBase ignores the others.
                files.setdefault(match[1] or match[2], []).append(replace(upload, name=match[3]))
        items = []
        for position, written in enumerate(listed):
            try:
                items.append(_item(as_object(written, "An item"), files.get(str(position), [])))
            except Refusal as refusal:
                raise ItemRefusal(position, refusal) from None
        return items

    async def forecast(self, plan: Plan, before: Row | None, channel: Channel) -> Forecast:
        return await forecast(plan, before, self._types, Finder(channel, self._limits))

    def join(self, request: Request, body: Any, items: Sequence[UpstreamRequest]) -> UpstreamRequest:
        """An upsert goes as what it was judged as, so PocketBase cannot take it for the other."""
        listed, files = [], []
        for position, item in enumerate(items):
            # PocketBase would write any other parameter as a field.
            query = encode_pairs([pair for pair in item.query if pair[0] == "expand"])
            written: Row = {
                "method": item.method,
                "url": "/".join(["", *item.segments]) + f"?{query}" * bool(query),
            }
            if isinstance(item.body, Form):
                written["body"] = jsonio.loads(dict(item.body.fields)[JSON_PART].encode())
                files += [replace(each, name=f"requests.{position}.{each.name}") for each in item.body.files]
            elif item.body is not NO_BODY:
                written["body"] = item.body
            listed.append(written | ({"headers": dict(item.headers)} if item.headers else {}))
        data = {"requests": listed}
        sent = Form([(JSON_PART, jsonio.dumps(data).decode())], files) if files else data
        return UpstreamRequest("POST", ("api", "batch"), body=sent)

    def replies(self, reply: Reply, count: int) -> list[Reply] | None:
        if not reply.ok and (reply.data is NO_BODY or is_error(reply.data)):
            return None
        if not reply.ok or type(reply.data) is not list or len(reply.data) != count:
            raise unexpected_reply()
        if not all(type(each) is dict and type(each.get("status")) is int for each in reply.data):
            raise unexpected_reply()
        return [
            Reply(each["status"], CIMultiDict(), NO_BODY if each.get("body") is None else each["body"])
            for each in reply.data
        ]

    def merge(self, reply: Reply, replies: Sequence[Reply]) -> Any:
        return [
            {"body": None if each.data is NO_BODY else each.data, "status": each.status} for each in replies
        ]


def _item(written: Row, files: list[Upload]) -> Item:
    method, url = any_case(written, "method"), any_case(written, "url")
    match = _URL.fullmatch(url) if type(url) is str else None
    if match is None or type(method) is not str or _NAMES_ROW.get(method) != bool(match[2]):
        raise malformed(
            "An item must be a POST or PUT to a collection's records, or a PATCH or DELETE of one."
        )
    try:
        query = parse_qsl(match[3] or "", keep_blank_values=True, errors="strict")
    except ValueError:
        raise malformed("The query of an item is not UTF-8.") from None
    headers = as_object(any_case(written, "headers"), "An item's `headers`")
    if not all(type(value) is str for value in headers.values()):
        raise malformed("An item's `headers` must hold only text.")
    # As a form, since PocketBase takes an item's query for a part of its body. A file replaces its key.
    record, replaced = as_object(any_case(written, "body"), "An item's `body`"), {each.name for each in files}
    payload = jsonio.dumps({key: value for key, value in record.items() if key not in replaced})
    form = Form([(JSON_PART, payload.decode())], files)

    path = ("api", "collections", match[1], "records")
    create = Request("POST", path, query, CIMultiDict(headers))
    if method == "PUT" and (key := id_key(record)):
        return Item(replace(create, method="PATCH", segments=(*path, key)), form, if_missing=create)
    return Item(replace(create, method=method, segments=(*path, match[2])) if match[2] else create, form)
