"""Why a request is refused. The codes are public: clients read them in `X-Gateway-Reason`."""

from enum import Enum


class Reason(Enum):
    MALFORMED = "malformed", 400
    TENANT_REQUIRED = "tenant_required", 400
    CREDENTIAL_REQUIRED = "credential_required", 401
    CREDENTIAL_INVALID = "credential_invalid", 401
    ACTION_DENIED = "action_denied", 403
    ROW_DENIED = "row_denied", 403
    CHECK_FAILED = "check_failed", 403
    FIELD_DENIED = "field_denied", 403
    QUERY_DENIED = "query_denied", 403
    RELATION_DENIED = "relation_denied", 403
    PROTECTED_VALUE = "protected_value", 403
    STILL_REFERENCED = "still_referenced", 403
    TENANT_DENIED = "tenant_denied", 403
    ORIGIN_DENIED = "origin_denied", 403
    UNSUPPORTED = "unsupported", 403
    UPSTREAM_DENIED = "upstream_denied", 403
    UNKNOWN_ROUTE = "unknown_route", 404
    NOT_FOUND = "not_found", 404
    CLIENT_TIMEOUT = "client_timeout", 408
    ID_TAKEN = "id_taken", 409
    TENANT_HAS_ROW = "tenant_has_row", 409
    PRECONDITION_FAILED = "precondition_failed", 412
    LIMIT_EXCEEDED = "limit_exceeded", 413
    RATE_LIMITED = "rate_limited", 429
    INTERNAL_ERROR = "internal_error", 500
    UPSTREAM_BROKEN = "upstream_broken", 502
    UPSTREAM_ERROR = "upstream_error", 502  # It goes with the upstream's own status.
    FILTER_UNVERIFIED = "filter_unverified", 502
    UNAVAILABLE = "unavailable", 503
    OVERLOADED = "overloaded", 503
    ROW_LOCKED = "row_locked", 503
    UPSTREAM_TIMEOUT = "upstream_timeout", 504

    def __init__(self, code: str, status: int) -> None:
        self.code = code
        self.status = status


class Refusal(Exception):
    """Ends a request. The message reaches the client and the log, so it names fields, never values."""

    collection: str | None = None  # That of the request, for an upstream whose errors differ by collection.

    def __init__(
        self,
        reason: Reason,
        message: str,
        *,
        fields: tuple[str, ...] = (),
        status: int | None = None,
        retry_after: str | None = None,
    ) -> None:
        super().__init__(message)
        self.reason = reason
        self.message = message
        self.fields = fields
        self.status = status or reason.status
        self.retry_after = retry_after

    @property
    def is_fault(self) -> bool:
        """Whether something has failed, so that this is no verdict on the request."""
        return self.status >= 500 or self.reason is Reason.UPSTREAM_ERROR


def malformed(message: str) -> Refusal:
    return Refusal(Reason.MALFORMED, message)


def encoded_slash() -> Refusal:
    return malformed("An encoded slash can only be part of a row's id.")


def unknown_route(message: str = "Route not found.") -> Refusal:
    return Refusal(Reason.UNKNOWN_ROUTE, message)


def not_found() -> Refusal:
    """One answer for a missing row and a hidden one."""
    return Refusal(Reason.NOT_FOUND, "Not Found")


def upstream_broken(message: str) -> Refusal:
    return Refusal(Reason.UPSTREAM_BROKEN, message)


def not_json(status: int) -> Refusal:
    return upstream_broken(f"The upstream's reply (status {status}) is not JSON.")


def unexpected_reply() -> Refusal:
    return upstream_broken("The upstream's reply does not have the shape of this route.")


def over_limit(what: str, name: str, limit: int, status: int = 413) -> Refusal:
    return Refusal(Reason.LIMIT_EXCEEDED, f"{what} is over the limit {name} ({limit}).", status=status)
