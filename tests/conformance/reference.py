"""The permission model, worked out the slow way on the whole data set. It shares no code with the gateway."""

import copy
import itertools
import operator
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

from .driver import Json
from .model import FIELDS, PARTS, TARGETS, Data, Kind, Row
from .operations import AllOf, Count, Filter, Get, List, Update, Where, conditions
from .policy import Caller, Policy
from .reference_values import masked, stored_times, time_named

NO_VALUE = object()
EVERYTHING: Json = {}
ORDERINGS = {"$gt": operator.gt, "$gte": operator.ge, "$lt": operator.lt, "$lte": operator.le}


@dataclass(frozen=True)
class Held:
    """A rule, the role through which the caller has it, and the tenant where that role is held."""

    rule: Json
    role: str
    tenant: str | None
    scoped: bool


@dataclass
class Reading:
    """`status` is 200 or the refusal. `may_refuse`: the model also allows a 403."""

    status: int
    rows: list[Row] = field(default_factory=list)
    total: int | None = None
    may_refuse: bool = False


@dataclass
class Writing:
    status: int
    stored: Row
    stripped: set[str] = field(default_factory=set)
    forced: set[str] = field(default_factory=set)


class Reference:
    def __init__(self, data: Data, policy: Policy, caller: Caller, *, hides_links: bool = False) -> None:
        self.data, self.policy, self.caller, self.hides_links = data, policy, caller, hides_links
        self.zone = policy.top.get("timezone", "UTC")

    # Who holds what

    def seats_in(self, collection: str, row: Row) -> set[tuple[str, str, str]]:
        """The user, tenant and role of each seat that the row gives."""
        return {
            (user, tenant, role)
            for source in self.policy.sources
            if source["collection"] == collection
            if self.passes(row, source.get("filter", EVERYTHING), Held(EVERYTHING, "", None, False))
            for user in self.members(row, source["user"])
            for tenant in self.members(row, source["tenant"])
            for role in (self.members(row, source["roles"]) if "roles" in source else [source["role"]])
            if role in self.policy.roles
        }

    @cached_property
    def seats(self) -> list[tuple[str, str]]:
        """The caller's, as role and tenant."""
        return sorted(
            (role, tenant)
            for collection in {source["collection"] for source in self.policy.sources}
            for key in self.data[collection]
            for user, tenant, role in self.seats_in(collection, self.row(collection, key))
            if user == self.caller.user
        )

    def excess(self, before: Row, after: Row) -> list[Any]:
        """What a change of an article gives that the caller may not: a new seat of their own, or a row or
        field that they could read or update only if they held the seat themselves."""
        old, found = self.seats_in("articles", before), []
        for user, tenant, role in self.seats_in("articles", after) - old:
            if user == self.caller.user and not any(seat[:2] == (user, tenant) for seat in old):
                found.append((user, tenant, role))
            richer = Reference(self.data, self.policy, self.caller)
            richer.seats = [*self.seats, (role, tenant)]
            found += sorted(richer._rights() - self._rights())
        return found

    def _rights(self) -> set[tuple[str, str, str, str]]:
        return {
            (action, collection, key, leaf)
            for action in ("read", "update")
            for collection, rows in self.data.items()
            for key in rows
            for held in self.matching(collection, self.row(collection, key), action)
            for name in FIELDS[collection]
            for leaf in _leaves(name)
            if _lists(held.rule, leaf)
        }

    def holdings(self) -> Iterator[tuple[str, str | None, bool]]:
        """Each role, the tenant where it is held, and whether it is scoped to that tenant."""
        caller, roles = self.caller, self.policy.roles
        automatic = "authenticated" if caller.user else "public"
        for name in [*caller.roles, *(name for name, role in roles.items() if role.get(automatic))]:
            if role := roles.get(name):
                scoped = not (role.get("public") or role.get("all_tenants") or role.get("admin") is True)
                # Only the roles of every user follow into a seat.
                seated = [tenant for _, tenant in self.seats if role.get(automatic)]
                homes = [*caller.tenants, *caller.memberships, *seated]
                yield from ((name, home, scoped) for home in homes or [None])
        yield from ((name, tenant, True) for name, tenant in self.seats)
        for tenant, names in caller.memberships.items():
            yield from ((name, tenant, True) for name in names if name in roles)

    def rules(self, collection: str, action: str) -> list[Held]:
        found = [
            Held(rule, role, tenant, scoped)
            for role, tenant, scoped in self.holdings()
            for rule in self._rules_of(role, collection, action)
        ]
        if (collection, action) == ("authors", "read") and self.caller.user:
            found.append(Held({"filter": {"id": self.caller.user}}, "self", None, False))
        return found

    def _rules_of(self, name: str, collection: str, action: str, inherited: bool = True) -> Iterator[Json]:
        role = self.policy.roles[name]
        permission = bool(role.get("admin")) or role.get("permissions", {}).get(collection, {}).get(action)
        if permission is True:
            yield EVERYTHING
        elif permission:
            yield from permission if isinstance(permission, list) else [permission]
        for parent in role.get("inherits", []) if inherited else ():
            yield from self._rules_of(parent, collection, action)

    def refusal(self, collection: str, action: str) -> int | None:
        selected = self.caller.selected
        reached = any(tenant == selected or not scoped for _, tenant, scoped in self.holdings())
        if (selected and not reached) or not self.rules(collection, action):
            return 403 if self.caller.user else 401
        return None

    # Conditions

    def row(self, collection: str, key: str) -> Row:
        row = {"id": key, **self.data[collection][key]}
        if collection == "articles":
            row["comments"] = [k for k, comment in self.data["comments"].items() if comment["article"] == key]
        return row

    def members(self, holder: Row, path: str) -> list[Any]:
        head, _, rest = path.partition(".")
        value = holder.get(head)
        values = [each for each in (value if isinstance(value, list) else [value]) if each is not None]
        if not rest:
            return values
        holders = [self.row(TARGETS[head], key) for key in values] if head in TARGETS else values
        return [found for each in holders for found in self.members(each, rest)]

    def resolve(self, operand: Any, held: Held) -> Any:
        if not (isinstance(operand, str) and operand.startswith("$")):
            return operand
        if time := time_named(operand, self.zone):
            return time
        known = {
            "$CURRENT_USER": self.caller.user,
            "$CURRENT_ROLE": held.role,
            "$CURRENT_TENANT": held.tenant,
            **{f"$CLAIM.{name}": value for name, value in self.caller.claims.items()},
        }
        return NO_VALUE if known.get(operand) is None else known[operand]

    def passes(self, holder: Row, filter: Json, held: Held) -> bool:
        for path, tests in filter.items():
            if path in ("$and", "$or"):
                results = [self.passes(holder, part, held) for part in tests]
                results = [any(results)] if path == "$or" else results
            else:
                pairs = tests.items() if isinstance(tests, dict) else [("$eq", tests)]
                results = [self._form(holder, path, name, operand, held) for name, operand in pairs]
            if not all(results):
                return False
        return True

    def _form(self, holder: Row, path: str, name: str, operand: Any, held: Held) -> bool:
        members, target = self.members(holder, path), TARGETS.get(path.rpartition(".")[2])
        if name in ("$some", "$none", "$can"):
            rows = [self.row(target, key) for key in members] if target else members
            if name == "$can":
                return any(self.matching(target, row) and self.matching(target, row, operand) for row in rows)
            found = any(self.passes(row, operand, held) for row in rows)
            lacks_value = any(self.resolve(each, held) is NO_VALUE for each in _operands(operand))
            return found if name == "$some" else not (found or lacks_value)
        if isinstance(operand, str) and operand.startswith("$FIELD."):
            others = self.members(holder, operand.removeprefix("$FIELD."))
            together = all if name in ("$ne", "$nin") else any
            name = {"$in": "$eq", "$nin": "$ne"}.get(name, name)
            return bool(others) and together(_test(members, name, other) for other in others)
        return self._holds(holder, path, name, self.resolve(operand, held))

    def _holds(self, holder: Row, path: str, name: str, operand: Any) -> bool:
        if path.startswith("$CLAIM."):
            claim = self.members(self.caller.claims, path.removeprefix("$CLAIM."))
            return _test(claim, name, operand) and (bool(claim) or name == "$exists")
        members = self.members(holder, path)
        return _test(
            stored_times(members, self.zone) if isinstance(operand, datetime) else members, name, operand
        )

    def in_tenant(self, collection: str, row: Row, held: Held, *, reading: bool) -> bool:
        if held.role == "self" or (held.scoped and held.tenant is None):
            return held.role == "self"
        shared = self.policy.articles.get("shared") if reading and collection == "articles" else None
        if shared and self.passes(row, shared, held):
            return True
        home = row["id" if collection == "orgs" else "org"]
        return (held.tenant == home or not held.scoped) and self.caller.selected in (None, home)

    def matching(self, collection: str, row: Row, action: str = "read") -> list[Held]:
        return [
            held
            for held in self.rules(collection, action)
            if self.in_tenant(collection, row, held, reading=action == "read")
            and self.passes(row, held.rule.get("filter", EVERYTHING), held)
        ]

    def readable(self, collection: str) -> list[Row]:
        rows = [self.row(collection, key) for key in self.data[collection]]
        return [row for row in rows if self.matching(collection, row)]

    # Fields

    def shows(self, rules: list[Held], path: str, holder: Row) -> bool:
        return any(
            _lists(held.rule, path)
            and (path not in _masks(held.rule) or path in _when(held.rule))
            and self.passes(holder, _when(held.rule).get(path, EVERYTHING), held)
            for held in rules
        )

    def shown(self, rules: list[Held], path: str, holder: Row) -> Row:
        """The field under its own name: whole, masked or not at all."""
        name = path.rpartition(".")[2]
        if self.shows(rules, path, holder):
            return {name: holder[name]}
        masks = [_masks(held.rule)[path] for held in rules if path in _masks(held.rule)]
        return {name: masked(holder[name], masks)} if masks else {}

    def view(self, collection: str, row: Row, embed: tuple[str, ...] = ()) -> Row:
        rules = self.matching(collection, row)
        seen = {"id": row["id"]}
        for name, kind in FIELDS[collection].items():
            if name in PARTS:
                if any(_lists(held.rule, path) for held in rules for path in _leaves(name)):
                    holders = row[name] if kind is Kind.ROWS else [row[name]]
                    parts = [
                        {
                            k: v
                            for part in PARTS[name]
                            for k, v in self.shown(rules, f"{name}.{part}", each).items()
                        }
                        for each in holders
                    ]
                    seen[name] = parts if kind is Kind.ROWS else parts[0]
            elif name not in TARGETS:
                seen |= self.shown(rules, name, row)
            elif self.shows(rules, name, row):
                seen[name] = self._related(name, kind, row[name], embed)
        return seen

    def _related(self, name: str, kind: Kind, value: Any, embed: tuple[str, ...]) -> Any:
        target = TARGETS[name]
        deeper = tuple(path.partition(".")[2] for path in embed if path.startswith(f"{name}."))

        def allowed(key: str) -> bool:
            return bool(self.matching(target, self.row(target, key)))

        def show(key: str) -> Any:
            wanted = name in embed or deeper
            return self.view(target, self.row(target, key), deeper) if wanted and allowed(key) else key

        if kind is Kind.TO_ONE:
            return value and show(value)
        return [show(key) for key in value if kind is Kind.TO_MANY or self._shows_link(name, key)]

    def _shows_link(self, name: str, key: str) -> bool:
        """That a comment is listed under an article tells the comment's `article`."""
        return name != "comments" or self._has("comments", self.row("comments", key), "article")

    # Reads

    def read(self, query: List | Count | Get, embed: tuple[str, ...] = ()) -> Reading:
        collection = query.collection
        if status := self.refusal(collection, "read"):
            return Reading(status)
        rows = self.readable(collection)
        if isinstance(query, Get):
            found = [self._selected(query, row, embed) for row in rows if row["id"] == query.key]
            return Reading(200 if found else 404, found)

        may_refuse = False
        for where in conditions(query.filter):
            for place, path in _revealed(collection, where.path):
                if not any(_grants(held.rule, path) for held in self.rules(place, "read")):
                    return Reading(403)
                # A hop may be refused, and a rule that reaches no row need not count as a grant.
                useful = any(self._has(place, row, path) for row in self.readable(place))
                may_refuse |= place != collection or not useful
        for path in (name.lstrip("-") for name in getattr(query, "sort", ())):
            if not all(self._has(collection, row, path) for row in rows):
                return Reading(403)
            may_refuse |= not all(_grants(held.rule, path) for held in self.rules(collection, "read"))

        rows = [row for row in rows if self._asked(collection, row, query.filter)]
        if isinstance(query, Count):
            return Reading(200, [], len(rows), may_refuse)
        for name in reversed(query.sort):
            rows.sort(key=operator.itemgetter(name.lstrip("-")), reverse=name.startswith("-"))
        size = min(query.size, self.page_size(collection) or query.size)
        page = rows[(query.page - 1) * size : query.page * size]
        return Reading(200, [self._selected(query, row, embed) for row in page], len(rows), may_refuse)

    def page_size(self, collection: str) -> int | None:
        """The largest among the roles that grant the read."""
        sizes = [
            size
            for role, tenant, scoped in self.holdings()
            for name, size in self._limits(role, None)
            for rule in self._rules_of(name, collection, "read", inherited=False)
            if self._may_match(rule.get("filter", EVERYTHING), Held(rule, name, tenant, scoped))
        ]
        return max(sizes) if sizes and all(sizes) else None

    def _may_match(self, filter: Json, held: Held) -> bool:
        """False for a filter that this caller fails whatever the row holds."""
        for path, tests in filter.items():
            if path in ("$and", "$or"):
                is_possible = (any if path == "$or" else all)(self._may_match(part, held) for part in tests)
            elif path.startswith("$CLAIM."):
                is_possible = self.passes({}, {path: tests}, held)
            else:
                pairs = tests.items() if isinstance(tests, dict) else [("$eq", tests)]
                is_possible = all(
                    self.resolve(v, held) is not NO_VALUE and (k, v) != ("$in", []) for k, v in pairs
                )
            if not is_possible:
                return False
        return True

    def _limits(self, name: str, of_heir: int | None) -> Iterator[tuple[str, int | None]]:
        role = self.policy.roles[name]
        size = of_heir or role.get("max_page_size")
        yield name, size
        for parent in role.get("inherits", []):
            yield from self._limits(parent, size)

    def _selected(self, query: List | Get, row: Row, embed: tuple[str, ...]) -> Row:
        seen = self.view(query.collection, row, embed)
        return {name: v for name, v in seen.items() if not query.select or name in ("id", *query.select)}

    def _has(self, collection: str, row: Row, path: str) -> bool:
        return any(_grants(held.rule, path) for held in self.matching(collection, row))

    def _asked(self, collection: str, row: Row, filter: Filter | None) -> bool:
        if filter is None:
            return True
        if not isinstance(filter, Where):
            combine = all if isinstance(filter, AllOf) else any
            return combine(self._asked(collection, row, part) for part in filter.parts)
        (_, path), *hop = _steps(collection, filter.path)
        if not self._has(collection, row, path):
            return False
        if not hop:
            unseen = self._unseen_links(row, path)
            members = [member for member in self.members(row, path) if member not in unseen]
            return _test(members, f"${filter.operator}", filter.value)
        ((target, rest),) = hop
        beyond = Where(rest, filter.operator, filter.value)
        linked = [key for key in self.members(row, path) if self._shows_link(path, key)]
        return any(self._asked(target, self.row(target, key), beyond) for key in linked)

    def _unseen_links(self, row: Row, name: str) -> list[str]:
        if not (self.hides_links and name in TARGETS):
            return []
        target, homes = TARGETS[name], [*self.caller.tenants, *self.caller.memberships]
        homes += [tenant for _, tenant in self.seats]
        linked = [key for key in self.members(row, name) if key not in homes]
        return [key for key in linked if not self.matching(target, self.row(target, key))]

    # Writes

    def update(self, update: Update) -> list[Writing]:
        """Every outcome that the model allows. Values are top-level fields, or parts of `meta`."""
        collection = update.collection
        before = self.row(collection, update.key)
        readers = self.matching(collection, before)
        writers = self.matching(collection, before, "update")
        status = self.refusal(collection, "update") or (404 if not readers else None if writers else 403)
        if status:
            return [Writing(status, before)]

        sent = {name: value for name, value in update.values.items() if name != "meta"}
        sent |= {f"meta.{part}": value for part, value in update.values.get("meta", {}).items()}
        if "labels" in sent:
            sent["labels"] = sorted({*sent["labels"], *self._unseen_links(before, "labels")})
        visible = {path for path in sent if self.shows(readers, path, _holder(before, path))}
        seen = {path: self.shown(readers, path, _holder(before, path)).values() for path in sent}
        changes = {path: value for path, value in sent.items() if value not in seen[path]}

        attempts = [
            self._attempt(collection, before, changes, visible, rules)
            for size in range(1, len(writers) + 1)
            for rules in itertools.combinations(writers, size)
        ]
        accepted = [attempt for attempt in attempts if attempt]
        if not accepted:
            return [Writing(403, before)]
        fewest = min(len(attempt.stripped) for attempt in accepted)
        return [
            Writing(403, before) if self._touches_hidden_rows(before, attempt) else attempt
            for attempt in accepted
            if len(attempt.stripped) == fewest
        ]

    def _attempt(
        self, collection: str, before: Row, changes: Json, visible: set[str], rules: tuple[Held, ...]
    ) -> Writing | None:
        forced = {
            path: self.resolve(v, held) for held in rules for path, v in held.rule.get("set", {}).items()
        }
        kept = {
            path: value
            for path, value in changes.items()
            if path in visible and self.shows(list(rules), path, _holder(before, path))
        }
        after = copy.deepcopy(before)
        for path, value in (kept | forced).items():
            _holder(after, path)[path.rpartition(".")[2]] = value
        for held in rules:
            check = held.rule.get("check", held.rule.get("filter", EVERYTHING))
            accepts = self.passes(after, {"$and": [check, held.rule.get("set", EVERYTHING)]}, held)
            if not (accepts and self.in_tenant(collection, after, held, reading=False)):
                return None
        lost = {path for path, value in changes.items() if (kept | forced).get(path, NO_VALUE) != value}
        return Writing(200, after, lost, set(forced))

    def _touches_hidden_rows(self, before: Row, writing: Writing) -> bool:
        if self._unseen_links(before, "author") and writing.stored["author"] != before["author"]:
            return True
        return any(
            not self.matching(TARGETS[name], self.row(TARGETS[name], key))
            for name in TARGETS.keys() - writing.forced
            for key in set(self.members(writing.stored, name)) - set(self.members(before, name))
        )


def _test(members: list[Any], name: str, operand: Any) -> bool:
    if operand is NO_VALUE:
        return False
    if name in ("$ne", "$nin"):
        return not _test(members, "$eq" if name == "$ne" else "$in", operand)
    if name == "$exists":
        return bool(members) == operand
    if name == "$in":
        return any(_test(members, "$eq", each) for each in operand)
    if name in ("$eq", "$contains"):
        return not members if operand is None else operand in members
    return any(ORDERINGS[name](each, operand) for each in members)


def _operands(written: Any) -> Iterator[Any]:
    if isinstance(written, dict | list):
        for each in written.values() if isinstance(written, dict) else written:
            yield from _operands(each)
    elif not str(written).startswith("$FIELD."):
        yield written


def _leaves(path: str) -> list[str]:
    return [f"{path}.{part}" for part in PARTS[path]] if path in PARTS else [path]


def _when(rule: Json) -> Json:
    fields = rule.get("fields", [])
    return fields.get("when", {}) if isinstance(fields, dict) else {}


def _masks(rule: Json) -> Json:
    fields = rule.get("fields", [])
    return fields.get("mask", {}) if isinstance(fields, dict) else {}


def _lists(rule: Json, leaf: str) -> bool:
    fields = rule.get("fields", ["*"])
    fields = {"include": fields} if isinstance(fields, list) else fields
    names = {"*", leaf, leaf.partition(".")[0]}
    return bool(names & {*fields.get("include", ["*"]), *_masks(rule)}) and not names & set(
        fields.get("exclude", [])
    )


def _grants(rule: Json, path: str) -> bool:
    """The whole value under the path, without conditions."""
    return path == "id" or all(
        _lists(rule, leaf) and leaf not in _when(rule) | _masks(rule) for leaf in _leaves(path)
    )


def _steps(collection: str, path: str) -> list[tuple[str, str]]:
    head, _, rest = path.partition(".")
    return [(collection, head), (TARGETS[head], rest)] if rest and head in TARGETS else [(collection, path)]


def _revealed(collection: str, path: str) -> list[tuple[str, str]]:
    """The fields that a condition on the path tells something of."""
    steps = _steps(collection, path)
    return [*steps, ("comments", "article")] if steps[0] == ("articles", "comments") else steps


def _holder(row: Row, path: str) -> Row:
    return row[path.partition(".")[0]] if "." in path else row


def _get(row: Row, path: str) -> Any:
    return _holder(row, path)[path.rpartition(".")[2]]
