"""Compiles `rate_limits`, and what `upstream` says about headers and TLS."""

import re
from collections.abc import Mapping

from gateway.config.filters import text_or_variable
from gateway.config.models import RoutesFile, UpstreamSection
from gateway.config.problems import Report
from gateway.policy.model.conditions import Variable
from gateway.settings import UNLIMITED, RateLimits, Tls

# Narrower than in a filter, since a credential may start with a dollar sign.
_VARIABLE = re.compile(r"\$(CURRENT_|CLAIM\b)")
_ALWAYS_SENT = frozenset(
    {"authorization", "cookie", "host", "content-type", "content-length", "x-request-id"}
    | {"x-forwarded-for", "x-forwarded-host", "x-forwarded-proto"}
)


def fixed_headers(headers: Mapping[str, str]) -> dict[str, str]:
    """Those that are the same for every caller."""
    return {name: value for name, value in headers.items() if not _VARIABLE.search(value)}


def compile_caller_headers(upstream: UpstreamSection, report: Report) -> dict[str, Variable]:
    compiled, fixed = {}, fixed_headers(upstream.headers)
    for name, text in upstream.headers.items():
        at = ("upstream", "headers", name)
        if name in fixed:
            continue
        if name.lower() in _ALWAYS_SENT - {"authorization"}:
            report.add(at, f"the gateway writes {name} itself")
        elif not _VARIABLE.match(text) or " " in text:
            report.add(at, "a variable is a header's whole value, as in X-User: $CURRENT_USER")
        elif isinstance(variable := text_or_variable(text, at, report), Variable):
            compiled[name] = variable
    return compiled


def compile_stripped_headers(upstream: UpstreamSection, report: Report) -> tuple[str, ...]:
    for index, name in enumerate(upstream.strip_headers):
        if name.lower() in _ALWAYS_SENT:
            report.add(("upstream", "strip_headers", index), f"the gateway writes {name} itself")
    return tuple(upstream.strip_headers)


def compile_tls(upstream: UpstreamSection, report: Report) -> Tls:
    tls = Tls(**dict(upstream.tls))
    if tls != Tls() and not upstream.url.lower().startswith("https:"):
        report.add(("upstream", "tls"), "this needs an https URL in `upstream.url`")
    if tls.key and not tls.cert:
        report.add(("upstream", "tls", "key"), "a key needs its certificate in `cert`")
    return tls


def compile_rate_limits(file: RoutesFile, report: Report) -> RateLimits | None:
    written = file.rate_limits
    if written is None:
        return None
    at = ("rate_limits", "roles")
    for name in written.roles:
        if name not in file.roles:
            report.unknown((*at, name), "role", name, file.roles)
        elif file.roles[name].public and not file.roles[name].authenticated:
            report.add((*at, name), "only guests hold this role; their rate is `rate_limits.guest`")
    return RateLimits(
        guest=written.guest or UNLIMITED,
        user=written.user or UNLIMITED,
        tenant=written.tenant or UNLIMITED,
        user_by_role={name: rates.user for name, rates in written.roles.items() if rates.user},
        tenant_by_role={name: rates.tenant for name, rates in written.roles.items() if rates.tenant},
    )
