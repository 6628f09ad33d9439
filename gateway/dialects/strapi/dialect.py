"""Puts the parts of the Strapi dialect behind the common interface."""

from collections.abc import Mapping, Sequence
from typing import Any

from gateway.dialects.base import Dialect, Setup, Traits
from gateway.dialects.strapi.api import Api
from gateway.dialects.strapi.conventions import LOCALE, UNSUPPORTED, StrapiOptions, conventions_for
from gateway.dialects.strapi.filters.part import StrapiFilters
from gateway.dialects.strapi.layout.part import StrapiLayout
from gateway.dialects.strapi.presumed import presumed_catalog
from gateway.dialects.strapi.routes.part import StrapiRoutes
from gateway.dialects.strapi.routes.query import RESERVED
from gateway.dialects.strapi.sessions import StrapiSessions
from gateway.dialects.strapi.writes.offline import Samples
from gateway.dialects.strapi.writes.part import StrapiWrites
from gateway.errors import Reason, Refusal
from gateway.policy.model.conditions import Op, Predicate
from gateway.policy.model.schema import Collection, Conventions
from gateway.policy.model.values import Row

_ERROR_NAMES = {
    400: "ValidationError",
    401: "UnauthorizedError",
    403: "ForbiddenError",
    404: "NotFoundError",
    413: "PayloadTooLargeError",
    429: "RateLimitError",
    500: "InternalServerError",
}


class Strapi(Dialect):
    upstream_options = StrapiOptions
    unsupported = UNSUPPORTED
    steering_headers = frozenset({"strapi-response-format", "strapi-encode-source-maps"})
    reserved_params = RESERVED
    health_path = ("_health",)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._api = Api(setup)
        self.filters = filters = StrapiFilters(self._api)
        self.layout = StrapiLayout(lambda: self._api.known)
        self.routes = self._routes = StrapiRoutes(setup, self._api, filters)
        self.writes = self._writes = StrapiWrites(self._api, filters)
        self.sessions = StrapiSessions(setup.collections, self._api, filters)

    @classmethod
    def conventions(cls, options: Any, traits: Traits) -> Conventions:
        return conventions_for(traits)

    def unsupported_reason(self, collection: Collection, test: Predicate) -> str | None:
        if any(segment.isdigit() or "[" in segment or "]" in segment for segment in test.path):
            return "Strapi's filters have no spelling for this path"
        if test.path == (LOCALE,) and test.negated and test.op is Op.IN:
            return "a write that names no locale would pass; list the allowed locales with `$in`"
        return None

    def work_offline(self, rows: Mapping[str, Sequence[Row]]) -> None:
        self.layout = StrapiLayout(lambda: presumed_catalog(self.setup.collections))
        self._routes.samples = self._writes.samples = Samples(self, rows)

    def error_body(self, refusal: Refusal) -> Any:
        name = _ERROR_NAMES.get(refusal.status, "ApplicationError")
        details: Row = {}
        if refusal.fields and refusal.reason in (Reason.QUERY_DENIED, Reason.MALFORMED):
            details = {"key": refusal.fields[0].rpartition(".")[2], "path": refusal.fields[0]}
        elif refusal.fields:
            problems = [
                {"path": path.split("."), "message": refusal.message, "name": name} for path in refusal.fields
            ]
            details = {"errors": problems}
        error = {"status": refusal.status, "name": name, "message": refusal.message, "details": details}
        return {"data": None, "error": error}
