"""A small REST API in the test's own process, for the answers that no real one gives on demand."""

import time

import jwt
from aiohttp import web

from gateway.policy.model.values import overlay

SECRET = "a shared secret that is long enough for HS256"
SHOWN = {"id": 1, "org": 1, "title": "a"}
EDITOR = {"read": {"fields": {"exclude": ["cost"]}}, "create": True, "update": True, "delete": True}
PUBLIC = {"roles": {"guest": {"public": True, "permissions": {"notes": {"read": {"fields": ["title"]}}}}}}


def sign(life=600, **claims):
    return jwt.encode(
        {"sub": "7", "org": 1, "roles": ["editor"], "exp": int(time.time()) + life, **claims}, SECRET
    )


def provider(leeway=0, **keys):
    return {
        "auth": [{"jwt": {"secret": SECRET, "leeway": leeway}, "roles": "roles", "tenant": "org", **keys}]
    }


def reading(filter):
    return {"roles": {"editor": {"permissions": {"notes": {"read": {"filter": filter}}}}}}


def routes(*pieces):
    written = {
        "version": 1,
        "upstream": {"url": "${CMS_URL}", "dialect": "rest"},
        "decision_log": False,
        **provider(),
        "collections": {"notes": {"tenant": "org"}},
        "roles": {"editor": {"permissions": {"notes": EDITOR}}},
    }
    for piece in pieces:
        written = overlay(written, piece)
    return written


class Notes:
    """`instead` may answer a request first. `headers` go with every other answer."""

    def __init__(self):
        self.rows = {"1": {**SHOWN, "cost": 5}, "2": {"id": 2, "org": 2, "title": "theirs", "cost": 6}}
        self.headers, self.requests = {}, []
        self.instead = lambda request: None

    @property
    def writes(self):
        return [request for request in self.requests if request.method not in ("GET", "OPTIONS")]

    async def handle(self, request):
        self.requests.append(request)
        body = await request.json() if request.body_exists else None
        if (answer := self.instead(request)) is not None:
            return await answer if hasattr(answer, "__await__") else answer
        key = request.path.partition("/notes/")[2]
        if request.method == "POST":
            key = str(len(self.rows) + 1)
            self.rows[key] = {"id": int(key), **body}
        elif not key:
            return web.json_response(list(self.rows.values()), headers=self.headers)
        elif key not in self.rows:
            return web.Response(status=404, text="No such note")
        elif request.method == "DELETE":
            del self.rows[key]
            return web.Response(status=204)
        elif body:
            self.rows[key] |= body
        return web.json_response(
            self.rows[key], status=201 if request.method == "POST" else 200, headers=self.headers
        )


def ids(reply):
    return [row["id"] for row in reply.expect(200).json]
