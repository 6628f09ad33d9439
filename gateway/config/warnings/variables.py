"""Another system's variable, which is only text here, and variables of ours that can never match."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from gateway.config.models import RoutesFile
from gateway.config.problems import Location, Report, Warnings
from gateway.config.providers import homes
from gateway.policy.model.schema import resolve
from gateway.policy.model.values import Path, dotted, parse_path
from gateway.settings import Settings

_OURS = "$CURRENT_USER, $CURRENT_ROLE, $CURRENT_TENANT, $NOW or $CLAIM.path"
_HOLDER = r"(@request\.auth|(req|request|ctx|ctx\.state|context|session)\.(user|auth))"
# The first pattern that matches the whole text gives the form to use.
_FOREIGN = [
    (re.compile(pattern, re.IGNORECASE | re.DOTALL), form)
    for pattern, form in (
        (rf"({_HOLDER}|user|auth|current_?user)\.(id|uid|pk|sub)|(req|request)\.user", "$CURRENT_USER"),
        (r"x-hasura-user-id|(auth\.uid|auth\.user_id|current_?user(_?id)?)\(\)", "$CURRENT_USER"),
        (r"(?-i:CURRENT_USER)|[@:%]current_?user(_?id)?%?|[@:]user_?id", "$CURRENT_USER"),
        (r"x-hasura-(default-)?role|auth\.role\(\)|(?-i:CURRENT_ROLE)", "$CURRENT_ROLE"),
        (r"x-hasura-(org|organization|tenant)-id|(?-i:CURRENT_TENANT)", "$CURRENT_TENANT"),
        (r"(now|getdate|today|(date|datetime|timezone|time)\.(utc)?now|new date)\(\).*", "$NOW"),
        (r"(?-i:NOW|TODAY)\([+-]\w+\)|(?-i:FIELD)\.[\w.]+", "it with a $ in front"),
        (r"@now|current_(timestamp|date)(\(\))?|request\.time", "$NOW"),
        (r"@(yesterday|tomorrow|(today|month|year)(start|end))", "$TODAY, $TODAY(-1d) or a date"),
        (rf"{_HOLDER}\.(?P<claim>[\w.]+)|(?-i:CLAIM)\.[\w.]+", "$CLAIM.{claim}"),
        (r"x-hasura-[\w-]+|(auth\.(jwt|email)|current_setting)\(.*", "$CLAIM.path"),
        (r"@(request|collection)\..+|\{\{.+\}\}|<%.+%>|[#%$]?\{\s*\$?\w+(\.\w+)+\s*\}", _OURS),
        (
            r".*[^$]\$(CURRENT_(USER|ROLE|TENANT)|NOW\b|TODAY\b|CLAIM\.).*",
            "the variable alone, as the whole value",
        ),
    )
]


class Operand(NamedTuple):
    at: Location
    collection: str
    path: Path
    text: str


def warnings(file: RoutesFile, settings: Settings, report: Report) -> Warnings:
    for operand in _operands(report):
        if form := _form_for(operand.text):
            yield operand.at, f"{operand.text!r} is only text here, not a variable; write {form}"
        elif cause := _never_has_value(operand, file) or _never_matches(operand, settings):
            yield operand.at, cause
    for written in report.filters:
        for test in written.comparisons:
            if (name := dotted(test.path)).lower().startswith(("@request.", "@collection.", "x-hasura-")):
                form = "the row's field as the key and a variable as the value: { owner: $CURRENT_USER }"
                yield test.at, f"{name!r} is taken for a field's name; write {form}"


def caller_collections(settings: Settings) -> set[str]:
    """The collections in which some provider's callers have their own document."""
    schema = settings.policy.collections
    mappings = (getattr(provider, "mapping", None) for provider in settings.providers)
    return {name for mapping in mappings if mapping for name in homes(mapping, schema)}


def _operands(report: Report) -> Iterator[Operand]:
    for written in report.filters:
        for test in written.comparisons:
            yield from _texts(test.value, test.at, written.collection, written.holder + test.path)
    for at, name, _, rule in report.rules:
        yield from _texts(rule.set, (*at, "set"), name, ())


def _texts(value: Any, at: Location, collection: str, path: Path) -> Iterator[Operand]:
    if isinstance(value, str):
        yield Operand(at, collection, path, value)
    elif isinstance(value, list):
        for index, member in enumerate(value):
            yield from _texts(member, (*at, index), collection, path)
    elif isinstance(value, dict):
        for key, member in value.items():
            yield from _texts(member, (*at, key), collection, path + parse_path(key))


def _form_for(text: str) -> str | None:
    for pattern, form in _FOREIGN:
        if found := pattern.fullmatch(text.strip()):
            return form.format(claim=found.groupdict().get("claim") or "path")
    return None


def _never_has_value(operand: Operand, file: RoutesFile) -> str | None:
    text, (section, name, key, *_) = operand.text, operand.at
    if section == "collections" and text in ("$CURRENT_ROLE", "$CURRENT_TENANT"):
        return f"{text} has no value under `{key}`, which belongs to no role; put this in a role's rule"
    if section != "roles" or not text.startswith(("$CURRENT_USER", "$CURRENT_TENANT", "$CLAIM.")):
        return None
    role = file.roles[str(name)]
    is_passed_on = any(name in other.inherits for other in file.roles.values()) or any(
        name in provider.grant for provider in file.auth
    )
    if role.public and not role.authenticated and not is_passed_on:
        return f"{text} has no value for callers with no credential; give the role `authenticated: true`"
    return None


def _never_matches(operand: Operand, settings: Settings) -> str | None:
    if operand.text != "$CURRENT_USER":
        return None
    schema = settings.policy.collections
    owner, within = resolve(schema, schema[operand.collection], operand.path)
    targets = (owner.name,) if within == (owner.conventions.id_field,) else owner.links.get(within)
    is_own = operand.at[0] == "collections" and operand.at[2] == "self"
    homes = {operand.collection} if is_own else caller_collections(settings)
    if not targets or not homes.isdisjoint(targets):
        return None
    start = f"$CURRENT_USER never matches {dotted(operand.path)}, which holds ids of {' or '.join(targets)}"
    if is_own:
        return f"{start}, not of {operand.collection}; test a relation to {operand.collection}"
    return (
        f"{start}, where no provider's callers live; give their provider `collection: {targets[0]}`, "
        "or compare with a claim that holds such an id: $CLAIM.path"
    )
