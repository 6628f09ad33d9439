"""What a policy test expects, and how an outcome differs from it."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

from pydantic import StrictInt

from gateway.config.problems import Location, Report, did_you_mean
from gateway.config.scalars import Text
from gateway.config.shapes import Section
from gateway.errors import Reason
from gateway.policy.model.describe import describe_value
from gateway.policy.model.values import Path, dotted, parse_path, slots
from gateway.policy.query.operation import BULK, Kind, Stage
from gateway.tools.callers import AnId
from gateway.tools.rehearsal import Outcome, Seen

_OF_A_REFUSAL = {"status", "reason"}
_OF_THE_REPLY = {"rows", "fields", "shown", "hidden", "values"}
_OF_THE_WRITE = {"stripped", "written", "draft"}
# A slip in the test earns these too, so `verdict: deny` alone is not met by them.
_NOT_THE_POLICYS = (Reason.UNKNOWN_ROUTE, Reason.MALFORMED, Reason.UNSUPPORTED, Reason.INTERNAL_ERROR)


class Expectation(Section):
    verdict: Literal["allow", "deny"] | None = None
    status: StrictInt | None = None
    reason: Text | None = None
    rows: list[AnId] | None = None
    fields: list[Text] | None = None
    shown: list[Text] | None = None
    hidden: list[Text] | None = None
    values: dict[str, Any] | None = None
    stripped: list[Text] | None = None
    written: dict[str, Any] | None = None
    draft: bool | None = None

    @property
    def denies(self) -> bool:
        return self.verdict == "deny" or bool(self.model_fields_set & _OF_A_REFUSAL)


def check_expectation(expect: Expectation, at: Location, report: Report) -> None:
    given = expect.model_fields_set
    if not given:
        report.add(at, f"there is nothing to expect; give one of: {', '.join(Expectation.model_fields)}")
    for key in ("shown", "hidden", "values", "written"):
        if key in given and not getattr(expect, key):
            report.add((*at, key), "must not be empty: it would expect nothing")
    codes = [reason.code for reason in Reason]
    if expect.reason and expect.reason not in codes:
        report.unknown((*at, "reason"), "reason", expect.reason, codes)
    if expect.status is not None and expect.status < 400:
        report.add((*at, "status"), "`status` is that of a refusal; for success, write `verdict: allow`")
    elif expect.denies and expect.verdict == "allow":
        report.add(at, "an allowed request has no `status` or `reason`")
    elif expect.denies and (others := sorted(given & (_OF_THE_REPLY | _OF_THE_WRITE))):
        report.add((*at, others[0]), f"a refused request has no `{others[0]}`")


def differences(expect: Expectation, outcome: Outcome) -> list[str]:
    """Empty if the test passes. A test that would pass whatever the policy said does not."""
    if outcome.verdict == "depends":
        return [f"only the CMS can tell whether {condition}" for condition in outcome.store.assumptions]
    refusal = outcome.refusal
    got = f"deny, {refusal.status} {refusal.reason.code}: {refusal.message}" if refusal else "allow"
    if expect.denies != bool(refusal):
        stripped = f" (stripped: {_names(map(dotted, outcome.stripped))})" if outcome.stripped else ""
        return [f"verdict: expected {'deny' if expect.denies else 'allow'}, got {got}{stripped}"]
    if refusal is None:
        return [*_of_write(expect, outcome), *_of_reply(expect, outcome)]
    if expect.reason not in (None, refusal.reason.code):
        return [f"reason: expected {expect.reason}, got {got}"]
    if expect.status not in (None, refusal.status):
        return [f"status: expected {expect.status}, got {got}"]
    if refusal.reason in _NOT_THE_POLICYS and expect.reason is None:
        return [f"got {got} If that is what is meant, expect `reason: {refusal.reason.code}`."]
    if refusal.reason is Reason.NOT_FOUND and _target_is_missing(outcome):
        return ["the row is not under `stored`, so no policy could find it"]
    return []


def _target_is_missing(outcome: Outcome) -> bool:
    plan = outcome.plan
    if plan is None:
        return False
    records = outcome.store.rows.get(plan.collection.name, [])
    if plan.id is None or plan.kind is Kind.FILE:
        return not records
    if (
        plan.view.is_history or plan.kind is Kind.RESTORE
    ) and not plan.collection.conventions.drafts_in_place:
        return not any(str(plan.id) in record.versions for record in records)
    return not any(str(record.key) == str(plan.id) for record in records)


def _of_write(expect: Expectation, outcome: Outcome) -> Iterator[str]:
    asked = sorted(expect.model_fields_set & _OF_THE_WRITE)
    if asked and not outcome.writes:
        yield f"{asked[0]}: this request writes no fields"
        return
    if expect.stripped is not None:
        yield from _compare("stripped", expect.stripped, map(dotted, outcome.stripped))
    for plan in outcome.writes:
        if expect.draft not in (None, is_draft := plan.view.stage is Stage.DRAFT or not plan.may_publish):
            yield f"draft: expected {describe_value(expect.draft)}, got {describe_value(is_draft)}"
        for name, wanted in (expect.written or {}).items():
            values = [holder[key] for holder, key in slots(plan.body, parse_path(name))]
            if not values or not all(_same(value, wanted) for value in values):
                got = ", ".join(map(describe_value, values)) or "nothing"
                yield f"written: expected {name} to be {describe_value(wanted)}, but {got} goes upstream"


def _same(value: Any, wanted: Any) -> bool:
    """`7` is `"7"`, as everywhere for ids, but `true` is not `1`."""
    if {type(value), type(wanted)} == {int, str}:
        return str(value) == str(wanted)
    return (type(value) is bool) == (type(wanted) is bool) and bool(value == wanted)


def _of_reply(expect: Expectation, outcome: Outcome) -> Iterator[str]:
    asked = sorted(expect.model_fields_set & _OF_THE_REPLY)
    rows, plan = outcome.rows, outcome.plan
    if not asked:
        return
    if rows is None or plan is None:
        yield f"{asked[0]}: only the CMS knows what this route answers; expect a verdict"
        return
    if outcome.store.unevaluated and (plan.kind in (Kind.LIST, Kind.COUNT) or plan.kind in BULK):
        yield f"{asked[0]}: only the CMS can evaluate `{next(iter(outcome.store.unevaluated))}`"
        return
    if expect.rows == [] and not outcome.store.rows.get(plan.collection.name):
        yield f"rows: no {plan.collection.name} are under `stored`, so no policy could return any"
    elif expect.rows is not None:
        yield from _compare("rows", map(str, expect.rows), (str(row.key) for row in rows))
    if not rows:
        yield from (f"{key}: the reply has no rows to look at" for key in asked if key != "rows")
        return
    conventions = plan.collection.conventions
    implied = {*conventions.locked, *conventions.format_keys, conventions.status_field}
    for row in rows if expect.fields is not None else ():
        wanted = expect.fields or []
        got = (key for key in row.shown if key in wanted or key not in implied)
        yield from _compare(f"fields of {_name(row)}", wanted, got)
    yield from _of_paths("shown", expect.shown or [], rows)
    yield from _of_paths("hidden", expect.hidden or [], rows)
    yield from _of_values(expect.values or {}, rows)


def _of_values(expected: dict[str, Any], rows: list[Seen]) -> Iterator[str]:
    for row in rows:
        for name, wanted in expected.items():
            values = [holder[key] for holder, key in slots(row.shown, parse_path(name))]
            if not values or not all(_same(value, wanted) for value in values):
                got = ", ".join(map(describe_value, values)) or "nothing"
                yield f"values: expected {name} to be {describe_value(wanted)}, but {_name(row)} shows {got}"


def _of_paths(key: str, names: list[str], rows: list[Seen]) -> Iterator[str]:
    for name in names:
        path = parse_path(name)
        if not any(any(slots(row.whole, path)) for row in rows):
            known = {dotted(path) for row in rows for path in _paths(row.whole, ())}
            yield f"{key}: no stored row of the reply has {name!r}{did_you_mean(name, known)}"
        for row in rows:
            if key == "hidden" and any(slots(row.shown, path)):
                yield f"hidden: {_name(row)} shows {name}"
            lost = [gone for gone in row.pruned if gone[: len(path)] == path[: len(gone)]]
            if key == "shown" and lost:
                yield f"shown: {_name(row)} loses {_names(map(dotted, lost))}"


def _paths(value: Any, path: Path) -> Iterator[Path]:
    if type(value) is list:
        for member in value:
            yield from _paths(member, path)
    elif type(value) is dict:
        for key, member in value.items():
            yield (*path, key)
            yield from _paths(member, (*path, key))


def _compare(what: str, wanted: Iterable[str], got: Iterable[str]) -> Iterator[str]:
    expected, found = dict.fromkeys(wanted), dict.fromkeys(got)
    missing = [name for name in expected if name not in found]
    extra = [name for name in found if name not in expected]
    parts = [
        f"{word} {_names(names)}" for word, names in (("missing", missing), ("unexpected", extra)) if names
    ]
    if parts:
        yield f"{what}: expected [{_names(expected)}], got [{_names(found)}]: {'; '.join(parts)}"


def _names(names: Iterable[str]) -> str:
    return ", ".join(names)


def _name(row: Seen) -> str:
    return "the row" if row.key is None else f"row {row.key}"
