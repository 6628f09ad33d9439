"""Which headers cross the gateway, in either direction, and how they change.

Names that every request looks up are in lower case, and those it sets are `istr`: multidict would fold any
other spelling each time, which triples the cost.
"""

import re

from aiohttp import hdrs, web
from multidict import CIMultiDict, MultiMapping, istr

from gateway.dialects.links import inner_addresses
from gateway.http.server.arrival import FORWARDING_HEADER
from gateway.http.server.header_names import HeaderNames, folded
from gateway.identity.cookies import split_cookies, without_cookie
from gateway.identity.provider import Credential
from gateway.messages import Headers
from gateway.settings import Settings

REQUEST_ID = istr("X-Request-Id")

_HOP_BY_HOP = frozenset(
    {"connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"}
    | {"proxy-authenticate", "proxy-authorization", "proxy-connection"}
)
_STEERING = frozenset(
    {"x-http-method-override", "x-http-method", "x-method-override", "x-original-url", "x-rewrite-url"}
    | {"x-middleware-subrequest", "x-invoke-path", "x-invoke-query", "x-matched-path"}
)
_REBUILT = frozenset(
    {"host", "authorization", "cookie", "expect", "x-request-id"}
    | {"content-length", "content-type", "content-encoding", "content-md5", "content-digest"}
)
# They refer to the upstream's bytes, which a pruned reply does not have.
_ABOUT_BYTES = frozenset(
    {"accept-encoding", "range", "if-range", "if-none-match", "if-modified-since"}
    | {"content-length", "content-encoding", "content-range", "accept-ranges"}
    | {"etag", "last-modified", "content-md5", "digest", "content-digest", "repr-digest"}
)
# A CDN obeys these before `Cache-Control`, and likewise its own `NAME-Cache-Control`.
_FOR_SHARED_CACHES = frozenset({"surrogate-control", "edge-control", "x-accel-expires"})
_OURS = frozenset({"x-request-id", "x-gateway-reason", "x-gateway-stripped", "x-gateway-ignored"})
_LINKS = (hdrs.LOCATION, hdrs.CONTENT_LOCATION, hdrs.LINK)
_ABOUT_ORIGIN = ("xforwarded", "forwarded", "xrealip")
_FORWARDING = ("x-forwarded-", "forwarded", "x-real-ip")
_ROOT_RELATIVE = re.compile(r"(?:^|(?<=<))/(?!/)[^>]*")
_COOKIE_PATH = re.compile(r"(;\s*path\s*=\s*)(/[^;\s]+)", re.IGNORECASE)  # `/` covers any mount.
_CREDENTIALS = ("authorization", "cookie")
_TRACE = ("traceparent", "tracestate")
_EXPOSED = (
    "X-Gateway-Ignored, X-Gateway-Reason, X-Gateway-Saved-As, X-Gateway-Skipped, X-Gateway-Stripped, "
    "X-Request-Id"
)
_SHARED_DIRECTIVES = ("public", "private", "s-maxage", "proxy-revalidate")


class HeaderRules:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._fixed = settings.upstream.fixed_headers
        self._own_headers = [name for provider in settings.providers for name in provider.headers]
        ours = {name.lower() for name in self._own_headers}
        self._own_headers += [each.token_header for each in settings.providers if each.token_header]
        reserved = [*settings.upstream.strip_headers, *settings.upstream.caller_headers]
        self._reserved = HeaderNames(reserved)
        dropped = [*reserved, *self._fixed, *self._own_headers, *_HOP_BY_HOP, *_REBUILT]
        dropped += _STEERING | settings.dialect.steering_headers
        self._not_forwarded = {False: HeaderNames(dropped), True: HeaderNames([*dropped, *_ABOUT_BYTES])}
        self._not_forwarded_in_shadow = _HOP_BY_HOP | {"host", "expect", "content-length"} | ours
        self._not_returned = {
            (pruned, private): _HOP_BY_HOP.union(
                {"host"},  # PHP's own server repeats it, and with it the upstream's address.
                _OURS,
                _ABOUT_BYTES if pruned else (),
                _FOR_SHARED_CACHES if private else (),
            )
            for pruned in (False, True)
            for private in (False, True)
        }
        selector = settings.tenant_selection.header
        self._selectors = [*([selector] if selector else []), *self._own_headers]
        nonce = settings.dialect.sessions.nonce_header
        self._vary = ", ".join(["Authorization", "Cookie", *self._selectors, *([nonce] if nonce else [])])

    def credentials(
        self, sent: MultiMapping[str], request_id: str, credential: Credential | None, own: bool
    ) -> CIMultiDict[str]:
        """The headers of a look-up. `own`: the caller's credential goes, whatever `upstream.headers` says."""
        headers: CIMultiDict[str] = CIMultiDict()
        headers[REQUEST_ID] = request_id
        if self._settings.upstream.headers and not own:
            headers.update(self._fixed)
        elif credential and credential.header not in self._own_headers:
            headers[credential.header] = credential.value
            headers.update(credential.nonce)
            if credential.by_cookie:  # The CMS weighs a cookie by where the request came from.
                headers.update({name: sent[name] for name in ("Origin", "Sec-Fetch-Site") if name in sent})
        for name in _TRACE:
            if name in sent:
                headers[name] = sent[name]
        return headers

    def forwarded(
        self, request: web.BaseRequest, credentials: CIMultiDict[str], pruned: bool
    ) -> CIMultiDict[str]:
        sent, dropped = request.headers, self._not_forwarded[pruned]
        hop_by_hop = _named_in_connection(sent)
        headers = CIMultiDict(
            (name, value)
            for name, value in sent.items()
            if not (name in dropped or name.lower() in hop_by_hop or _imitates_a_proxy(name))
        )
        headers.update(credentials)
        if "cookie" in sent:
            others, sessions = "; ".join(sent.getall("Cookie")), self._settings.dialect.sessions
            if sessions.token_cookie:
                others = without_cookie(others, sessions.token_cookie)
            if sessions.login_cookies:
                others = split_cookies(others, sessions.login_cookies)[1]
            if others:
                headers["Cookie"] = "; ".join([others, *credentials.getall("Cookie", ())])
        if pruned and request.method in ("GET", "HEAD"):  # It would test a guess at the upstream's tag.
            headers.popall("If-Match", None)
        if pruned and accepts_gzip(sent):
            headers["Accept-Encoding"] = "gzip"
        return _with_origin(headers, request)

    def forwarding(self, request: web.BaseRequest) -> CIMultiDict[str]:
        """Those of the forwarded headers that say who has asked, and under which address."""
        headers = self.forwarded(request, CIMultiDict(), pruned=True)
        return CIMultiDict(pair for pair in headers.items() if pair[0].lower().startswith(_FORWARDING))

    def of_item(self, written: Headers, sent: Headers) -> dict[str, str]:
        """Those of a batch item's own headers that go upstream.

        An upstream lays them over the batch's and may ignore case and punctuation, so none may stand for a
        header that the gateway or a proxy before it sets or drops.
        """
        taken = HeaderNames([*sent, *_TRACE])
        return {
            name: value
            for name, value in written.items()
            if name not in taken
            and name not in self._not_forwarded[True]
            and not folded(name).startswith(_ABOUT_ORIGIN)
            and not FORWARDING_HEADER.fullmatch(name)
        }

    def untouched(self, request: web.BaseRequest, request_id: str) -> CIMultiDict[str]:
        """For shadow mode. Replies must stay in an encoding that the rehearsal can read."""
        headers = _without(request.headers, self._not_forwarded_in_shadow)
        for name in set(headers):
            if (name in self._reserved and name.lower() not in _CREDENTIALS) or _imitates_a_proxy(name):
                headers.popall(name, None)
        headers.setdefault(REQUEST_ID, request_id)
        if "Accept-Encoding" in headers:
            headers["Accept-Encoding"] = "gzip" if accepts_gzip(request.headers) else "identity"
        return _with_origin(headers, request)

    def returned(
        self, received: MultiMapping[str], pruned: bool, private: bool, prefix: str = ""
    ) -> CIMultiDict[str]:
        """Links go under `prefix`."""
        headers = _without(received, self._not_returned[pruned, private])
        for name in _LINKS:
            if name in headers:
                for value in headers.popall(name):
                    headers.add(name, self._without_address(value, prefix))
        if self._settings.mount:
            for cookie in headers.popall(hdrs.SET_COOKIE, ()):
                headers.add(hdrs.SET_COOKIE, _cookie_under(self._settings.mount, prefix, cookie))
        if private:
            self._make_private(headers)
        if "access-control-allow-origin" in headers:
            headers.add("Access-Control-Expose-Headers", _EXPOSED)
            if self._selectors and "Access-Control-Allow-Headers" in headers:
                allowed = [*headers.getall("Access-Control-Allow-Headers"), *self._selectors]
                headers["Access-Control-Allow-Headers"] = ", ".join(allowed)
        return headers

    def _make_private(self, headers: CIMultiDict[str]) -> None:
        for name in [name for name in headers if name.lower().endswith("-cache-control")]:
            headers.popall(name, None)
        directives = "private"
        for value in headers.getall("cache-control", ()):
            for part in map(str.strip, value.split(",")):
                if part and not part.lower().startswith(_SHARED_DIRECTIVES):
                    directives += f", {part}"
        headers[hdrs.CACHE_CONTROL] = directives
        self.vary_by_caller(headers)

    def vary_by_caller(self, headers: CIMultiDict[str]) -> None:
        headers[hdrs.VARY] = _appended(headers, "vary", self._vary)

    def _without_address(self, value: str, prefix: str) -> str:
        """A link to the upstream becomes relative, so it leads to the gateway under whatever name it has."""
        if prefix:  # An upstream that knows of the prefix has added it.
            value = _ROOT_RELATIVE.sub(lambda path: prefix + _without_prefix(path[0], prefix), value)
        for url in inner_addresses(self._settings.upstream.url):
            value = f"{url}/" if value == url else value
            value = value.replace(f"{url}/", f"{prefix}/").replace(f"{url}?", f"{prefix}/?")
        return value


def _without_prefix(path: str, prefix: str) -> str:
    return path.removeprefix(prefix) if path.startswith(f"{prefix}/") else path


def _cookie_under(mount: str, prefix: str, cookie: str) -> str:
    """A proxy that adds a prefix of its own moves the cookie further by itself."""

    def moved(path: re.Match[str]) -> str:
        is_there = f"{path[2]}/".startswith(f"{prefix or mount}/")
        return path[0] if is_there else path[1] + mount + path[2]

    return _COOKIE_PATH.sub(moved, cookie)


def _with_origin(headers: CIMultiDict[str], request: web.BaseRequest) -> CIMultiDict[str]:
    sent = request.headers
    if remote := request.remote:
        headers[hdrs.X_FORWARDED_FOR] = _appended(sent, "x-forwarded-for", remote)
    if "host" in sent:
        headers.setdefault(hdrs.X_FORWARDED_HOST, sent["host"])
    headers.setdefault(hdrs.X_FORWARDED_PROTO, "http")
    return headers


def _imitates_a_proxy(name: str) -> bool:
    """A proxy overwrites a client's `X-Forwarded-For`, but may pass its `X_Forwarded_For`."""
    return not name.replace("-", "").isalnum() and FORWARDING_HEADER.fullmatch(name) is not None


def _appended(headers: MultiMapping[str], name: str, value: str) -> str:
    return ", ".join([*headers.getall(name), value]) if name in headers else value


def accepts_gzip(headers: MultiMapping[str]) -> bool:
    accepted = headers.get("accept-encoding", "").lower()
    for entry in accepted.split(",") if "gzip" in accepted else ():
        name, _, weight = entry.replace(" ", "").partition(";q=")
        if name == "gzip":
            return not weight or weight.strip("0.") != ""
    return False


def _named_in_connection(headers: MultiMapping[str]) -> frozenset[str]:
    """Not the forwarding headers, which the gateway may have written itself."""
    connection = headers.get("connection", "").lower()
    if connection in ("", "keep-alive", "close"):
        return frozenset()
    names = map(str.strip, connection.split(","))
    return frozenset(name for name in names if not FORWARDING_HEADER.fullmatch(name))


def _without(headers: MultiMapping[str], names: frozenset[str]) -> CIMultiDict[str]:
    if named := _named_in_connection(headers):
        names = names | named
    kept = CIMultiDict(headers)
    for name in names.intersection(map(str.lower, headers)):
        kept.popall(name, None)
    return kept
