"""`POST /batch/v1`. WordPress carries out each item by itself, and undoes none."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import parse_qsl

from multidict import CIMultiDict

from gateway.dialects.batches import Batches, Item
from gateway.dialects.wordpress.site import ROOT, Site, as_row
from gateway.errors import malformed, unexpected_reply
from gateway.messages import NO_BODY, Reply, Request, UpstreamRequest, encode_pairs
from gateway.policy.model.values import Row, value_at

MAX_ITEMS = 25
_ORIGIN_HEADERS = ("Host", "X-Forwarded-Host", "X-Forwarded-Proto")


class WordPressBatches(Batches):
    refusal_status = 207  # With `failed: validation`, by which WordPress says that it has done nothing.

    def __init__(self, site: Site) -> None:
        self._site = site

    def split(self, request: Request, body: Any) -> list[Item]:
        listed = value_at(body, ("requests",))
        if type(listed) is not list or not 0 < len(listed) <= MAX_ITEMS:
            raise malformed(f"`requests` must be a JSON list of 1 to {MAX_ITEMS} items.")
        headers = CIMultiDict(
            {name: request.headers[name] for name in _ORIGIN_HEADERS if name in request.headers}
        )
        items = []
        for written in listed:
            if type(value_at(written, ("path",))) is not str or type(written.get("method", "")) is not str:
                raise malformed("Each item needs a `path`, and its `method` must be text.")
            path, _, query = written["path"].partition("?")
            pairs = [("rest_route", path or "/"), *parse_qsl(query, keep_blank_values=True)]
            items.append(
                Item(
                    Request(written.get("method", "POST"), (), pairs, headers), written.get("body") or NO_BODY
                )
            )
        return items

    def join(self, request: Request, body: Any, items: Sequence[UpstreamRequest]) -> UpstreamRequest:
        listed = []
        for item in items:
            query = dict(item.query)
            route = query.pop("rest_route", None) or "/".join(item.segments).removeprefix(ROOT)
            written: Row = {"method": item.method, "path": f"{route}?{encode_pairs(list(query.items()))}"}
            listed.append(written if item.body is NO_BODY else written | {"body": item.body})
        sent = {"validation": body.get("validation", "normal"), "requests": listed}
        return self._site.request("POST", ("batch", "v1"), {}, sent)

    def replies(self, reply: Reply, count: int) -> list[Reply] | None:
        listed = value_at(reply.data, ("responses",))
        if not reply.ok and type(reply.data) is dict and reply.data.keys() == {"code", "message", "data"}:
            return None
        if type(listed) is not list or len(listed) != count:
            raise unexpected_reply()
        return [_reply(each) for each in listed]

    def merge(self, reply: Reply, replies: Sequence[Reply]) -> Any:
        responses = [
            None
            if each.data is NO_BODY
            else {"body": each.data, "status": each.status, "headers": dict(each.headers)}
            for each in replies
        ]
        return {key: reply.data[key] for key in ("failed",) if key in reply.data} | {"responses": responses}


def _reply(response: Any) -> Reply:
    if response is None:  # It was valid, and is left undone because another was not.
        return Reply(424, CIMultiDict())
    if type(value_at(response, ("status",))) is not int:
        raise unexpected_reply()
    headers = CIMultiDict({name: str(value) for name, value in as_row(response.get("headers")).items()})
    return Reply(response["status"], headers, response.get("body"))
