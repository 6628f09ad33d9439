"""Reads that have been parsed before. A front end sends the same few URLs for all of its users."""

from dataclasses import replace

from aiohttp import web
from multidict import CIMultiDict

from gateway.cache import Cache
from gateway.engine.routing import Routed
from gateway.policy.bind.permissions import Permissions
from gateway.policy.query.plan import Plan, make_plan

_MAX_ENTRIES = 512
_MAX_PLANS = 1024
_MAX_TARGET_LENGTH = 1000


class ParsedReads:
    """Each request is still identified, fetched and pruned."""

    def __init__(self) -> None:
        self._by_target: Cache[str, Routed] = Cache(_MAX_ENTRIES)
        # Grants never change: a caller whose roles do gets new ones, and with them a new plan.
        self._plans: Cache[tuple[str, Permissions], Plan] = Cache(_MAX_PLANS)

    def find(self, http: web.BaseRequest) -> Routed | None:
        is_plain = http.method == "GET" and "upgrade" not in http.headers
        return self._by_target.get(http.raw_path) if is_plain else None

    def plan(self, http: web.BaseRequest, routed: Routed, permissions: Permissions) -> Plan:
        """For what `find` gave. Raises a Refusal."""
        if (plan := self._plans.get(key := (http.raw_path, permissions))) is None:
            plan = self._plans[key] = make_plan(routed.operation, permissions)
        return plan

    def keep(self, http: web.BaseRequest, routed: Routed) -> None:
        if routed.operation.reusable and http.method == "GET" and len(http.raw_path) <= _MAX_TARGET_LENGTH:
            request = replace(routed.request, headers=CIMultiDict())
            self._by_target[http.raw_path] = Routed(request, routed.operation, routed.custom)
