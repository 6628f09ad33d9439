"""Judges what a dialect has found in a request, before the rules for its rows are applied."""

from gateway.errors import Reason, Refusal
from gateway.policy.findings import PrivateField, PrivateSearch, UndeclaredLink, UnknownField
from gateway.policy.model.values import Path, dotted
from gateway.policy.query.planner import AuthorizedPlan


def check_findings(plan: AuthorizedPlan) -> None:
    for finding in plan.findings:
        match finding:
            case PrivateSearch(upstream, as_service) if as_service or not plan.full_admin:
                message = f"You may not search here: {upstream}'s search also matches private fields."
                raise Refusal(Reason.QUERY_DENIED, message)
            case UnknownField(path) if plan.may_write(path):  # Any other is stripped.
                raise Refusal(Reason.MALFORMED, f"Invalid key {path[-1]}", fields=(dotted(path),))
            case PrivateField(path) if path not in plan.collection.unreadable:
                raise _denied(Reason.FIELD_DENIED, path, "it is private, and not listed under `write_only`")
            case UndeclaredLink(path):
                raise _denied(Reason.RELATION_DENIED, path, "it is not a declared relation")


def _denied(reason: Reason, path: Path, why: str) -> Refusal:
    return Refusal(reason, f"You may not write {dotted(path)}: {why}.", fields=(dotted(path),))
