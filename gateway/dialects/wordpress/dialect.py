"""Puts the parts of the WordPress dialect behind the common interface."""

from collections.abc import Mapping, Sequence
from typing import Any

from gateway.dialects.base import Dialect, Setup, Traits
from gateway.dialects.batches import ItemRefusal
from gateway.dialects.wordpress import query, router
from gateway.dialects.wordpress.batches import WordPressBatches
from gateway.dialects.wordpress.conventions import CollectionOptions, UpstreamOptions, conventions_for
from gateway.dialects.wordpress.filters import WordPressFilters
from gateway.dialects.wordpress.layout import WordPressLayout
from gateway.dialects.wordpress.requests import WordPressRoutes
from gateway.dialects.wordpress.sessions import NONCE, StaleNonce, WordPressSessions
from gateway.dialects.wordpress.site import OVERRIDE, ROOT, V2, Site
from gateway.dialects.wordpress.writes import WordPressWrites
from gateway.errors import Reason, Refusal
from gateway.policy.model.schema import Collection, Conventions
from gateway.policy.model.values import Id, Row, as_integer, dotted, parse_path

_MISSING = {
    "term": ("rest_term_invalid", "Term does not exist."),
    "comment": ("rest_comment_invalid_id", "Invalid comment ID."),
    "user": ("rest_user_invalid_id", "Invalid user ID."),
}
_CODES = {400: "rest_invalid_param", 401: "rest_not_logged_in", 403: "rest_forbidden", 404: "rest_no_route"}


class WordPress(Dialect):
    upstream_options = UpstreamOptions
    collection_options = CollectionOptions
    unsupported = router.UNSUPPORTED
    # With a Content-Disposition, WordPress would store any body that is sent to `media` as a file.
    steering_headers = frozenset({OVERRIDE.lower(), NONCE.lower(), "content-disposition"})
    names_ignored_params = True
    reserved_params = query.RESERVED
    health_path = (ROOT, *V2, "types")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        for name, collection in setup.collections.items():
            _check(collection, setup.collection_options[name])
        self._site = site = Site(setup)
        self.filters = filters = WordPressFilters(site)
        self.writes = writes = WordPressWrites(site, filters)
        self.routes = WordPressRoutes(site, filters, writes)
        self.layout = WordPressLayout(site)
        self.batches = WordPressBatches(site)
        self.sessions = WordPressSessions(site)

    @classmethod
    def conventions(cls, options: Any, traits: Traits) -> Conventions:
        return conventions_for(traits)

    def work_offline(self, rows: Mapping[str, Sequence[Row]]) -> None:
        self._site.is_offline = True

    def native_id(self, key: str) -> Id:
        number = as_integer(key)
        return key if number is None else number

    def error_body(self, refusal: Refusal) -> Any:
        if isinstance(refusal, ItemRefusal):
            responses: list[Row | None] = [None] * refusal.count
            cause = refusal.cause
            responses[refusal.position] = {
                "body": self.error_body(cause),
                "status": cause.status,
                "headers": [],
            }
            return {"failed": "validation", "responses": responses}
        code, message = _CODES.get(refusal.status, f"gateway_{refusal.reason.code}"), refusal.message
        if refusal.reason is Reason.NOT_FOUND:
            resource = self._site.resources.get(refusal.collection or "")
            code, message = _MISSING.get(
                resource.kind if resource else "", ("rest_post_invalid_id", "Invalid post ID.")
            )
        data: Row = {"status": refusal.status}
        if refusal.fields:
            data["params"] = dict.fromkeys(refusal.fields, message)
        return {
            "code": refusal.code if isinstance(refusal, StaleNonce) else code,
            "message": message,
            "data": data,
        }


def _check(collection: Collection, options: CollectionOptions) -> None:
    for path, targets in collection.links.items():
        if len(targets) > 1:
            raise ValueError(f"{collection.name}.{dotted(path)}: a WordPress relation has one target")
    for text in (*options.filters.values(), *(text for texts in options.sorts.values() for text in texts)):
        if collection.reads_other_rows(parse_path(text)):
            raise ValueError(
                f"{collection.name}: `filters` and `sorts` name the row's own fields, not {text}"
            )
