"""What every answer of the admin listener has in common: JSON, errors and the browser's guard rails."""

import logging
import re
import traceback
from collections.abc import Callable
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from gateway import jsonio
from gateway.config import ConfigError, Problem
from gateway.errors import Reason, Refusal, malformed, over_limit
from gateway.http.server.dispatcher import Dispatcher
from gateway.http.server.services import Services
from gateway.identity.origins import origin_allowed
from gateway.limits import Limits
from gateway.roles.records import Missing, Precondition, PreconditionFailed, Shadowing
from gateway.roles.store.names import is_displayable

log = logging.getLogger("gateway")

CURRENT = web.AppKey[Callable[[], Dispatcher]]("current")
EDITOR = "/api/editor/tenants/{tenant:[^/]+}"
MAX_BODY_SIZE = 1024 * 1024

_SERVICES = web.RequestKey("services", Services)
_BODY_LIMITS = Limits()
_ETAG = re.compile(r'"([0-9]{1,18})"')
_GUARDS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def services_of(request: web.Request) -> Services:
    """One routes file for the whole request, whatever is reloaded meanwhile."""
    return request[_SERVICES]


@web.middleware
async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
    dispatcher = request.app[CURRENT]()
    request[_SERVICES] = dispatcher.services
    dispatcher.in_flight += 1  # Keeps a reload from closing the connections in use.
    try:
        if request.path.startswith("/api/"):
            _refuse_other_sites(request)
        response = await handler(request)
    except ConnectionError:
        raise
    except Exception as error:
        response = _error_response(error)
    finally:
        dispatcher.in_flight -= 1
    response.headers.update(_GUARDS)
    response.headers.setdefault("Cache-Control", "no-store")
    return response


def _refuse_other_sites(request: web.Request) -> None:
    """Refuses cross-site requests. No cookie is read here, so only the sign-in depends on this alone."""
    site = request.headers.get("Sec-Fetch-Site")
    if site is not None:  # The browser's own word, which holds behind a proxy that rewrites Host.
        allowed = site in ("same-origin", "none")
    else:
        allowed = "Origin" not in request.headers or origin_allowed(request.headers, frozenset())
    if not allowed:
        raise Refusal(Reason.ORIGIN_DENIED, "The role API takes no requests from other sites.")


def _error_response(error: Exception) -> web.Response:
    match error:
        case Refusal():
            return _failure(error.status, error.reason.code, error.message)
        case ConfigError():
            return _failure(400, "invalid", str(error), problems=[*map(problem_json, error.problems)])
        case Missing():
            return _failure(404, Reason.NOT_FOUND.code, str(error))
        case Shadowing():
            return _failure(409, "name_taken", str(error))
        case PreconditionFailed():
            return _failure(412, "precondition_failed", str(error))
        case web.HTTPMethodNotAllowed():
            response = _failure(405, "method_not_allowed", "This route does not take that method.")
            response.headers["Allow"] = error.headers["Allow"]
            return response
        case web.HTTPNotFound():
            return _failure(404, Reason.UNKNOWN_ROUTE.code, "Route not found.")
    # An exception's message may quote a field's value, so only its type and place are logged.
    place = "".join(traceback.format_tb(error.__traceback__))
    log.error("an admin request failed with %s\n%s", type(error).__name__, place)
    return _failure(500, Reason.INTERNAL_ERROR.code, "The gateway failed.")


def _failure(status: int, code: str, message: str, **more: Any) -> web.Response:
    response = answer({"error": {"code": code, "message": message, **more}}, status)
    response.headers["X-Gateway-Reason"] = code
    if status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    if status == 503:
        response.headers["Retry-After"] = "1"
    return response


def problem_json(problem: Problem) -> dict[str, Any]:
    return {"path": problem.path, "cause": problem.cause}


def answer(body: Any, status: int = 200, revision: int | None = None) -> web.Response:
    headers = {} if revision is None else {"ETag": f'"{revision}"'}
    return web.Response(
        body=jsonio.dumps(body), status=status, headers=headers, content_type="application/json"
    )


async def read_object(request: web.Request, *required: str, optional: tuple[str, ...] = ()) -> dict[str, Any]:
    try:
        text = await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise over_limit("The body", "of the role API", MAX_BODY_SIZE) from None
    except web.RequestPayloadError:
        raise malformed("The body cannot be decoded.") from None
    body = jsonio.parse_input(text, _BODY_LIMITS, "The body")
    if not isinstance(body, dict):
        raise malformed("The body must be a JSON object.")
    if unknown := body.keys() - {*required, *optional}:
        expected = ", ".join((*required, *optional))
        raise malformed(f"The body has the unknown key {min(unknown)[:100]!r}; expected {expected}.")
    if missing := [key for key in required if key not in body]:
        raise malformed(f"The body lacks {missing[0]!r}.")
    return body


def text_in(body: dict[str, Any], key: str) -> str | None:
    value = body.get(key)
    if value is None or (isinstance(value, str) and is_displayable(value)):
        return value
    raise malformed(f"{key!r} must be printable text.")


def precondition_of(request: web.Request) -> Precondition:
    """From `If-Match` and `If-None-Match`. A tag that the gateway did not make matches nothing."""
    none_match = request.headers.get("If-None-Match")
    if none_match not in (None, "*"):
        raise malformed("On a write, If-None-Match can only be *.")
    absent = none_match is not None
    tags = [tag.strip() for value in request.headers.getall("If-Match", ()) for tag in value.split(",")]
    if not tags or tags == ["*"]:
        return Precondition("*" if tags else None, absent)
    # A proxy that compresses replies marks their tags weak, and the revision is still the same.
    found = (_ETAG.fullmatch(tag.removeprefix("W/")) for tag in tags)
    return Precondition({int(match[1]) for match in found if match}, absent)
