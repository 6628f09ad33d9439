"""Judges what a dialect has found in a request, before the rules for its rows are applied."""

from gateway.errors import Reason, Refusal
from gateway.policy.findings import (
    NamedFile,
    PossibleLink,
    PrivateField,
    PrivateSearch,
    UndeclaredLink,
    UnknownField,
    WrongPassword,
)
from gateway.policy.model.values import Path, Row, dotted, same
from gateway.policy.plan import MissingFields, UnfitForForm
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
            case PossibleLink(name, stored) if _may_change_link(plan, name, stored):
                why = "it is listed under neither `relations` nor `inline`"
                raise _denied(Reason.RELATION_DENIED, (name,), why)
            case NamedFile(name, stored) if _may_change_link(plan, name, stored):
                raise _denied(Reason.FIELD_DENIED, (name,), "it takes an uploaded file, not the name of one")
            case WrongPassword(name):
                raise Refusal(Reason.FIELD_DENIED, "The old password is missing or wrong.", fields=(name,))


def refusal_for(found: MissingFields | UnfitForForm) -> Refusal:
    """The rules have made the body what it is, so the caller lacks a right."""
    names = tuple(sorted(found.args))
    if isinstance(found, MissingFields):
        return Refusal(Reason.FIELD_DENIED, f"You may not write {', '.join(names)}.", fields=names)
    message = f"A form cannot hold the value that {names[0]} must have; send JSON, or use PATCH."
    return Refusal(Reason.PROTECTED_VALUE, message, fields=names)


def _may_change_link(plan: AuthorizedPlan, name: str, stored: Row) -> bool:
    """Nobody would judge its target. A caller who can read the field may send it back unchanged."""
    if plan.full_admin or (name,) in plan.forced_paths or not plan.may_write((name,)):
        return False
    is_readable = all(part.fields.grants((name,)) for part in plan.permissions.scope(plan.collection).parts)
    return not (is_readable and name in stored and same((plan.body or {})[name], stored[name]))


def _denied(reason: Reason, path: Path, why: str) -> Refusal:
    return Refusal(reason, f"You may not write {dotted(path)}: {why}.", fields=(dotted(path),))
