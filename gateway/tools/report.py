"""Sums a decision log up by role, route and field."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from gateway import jsonio
from gateway.tools.layout import table

_NO_ROLE = "(no role)"
_ANY_CALLER = "(any caller)"  # An unknown route is refused before the caller is identified.
_COLUMNS = ("requests", "denied", "stripped", "hidden", "errors")
_OUTCOMES = {"denied_fields": "denied", "stripped": "stripped", "hidden": "hidden"}


@dataclass
class Report:
    """Every figure counts requests. An item of a batch counts as one, beside the batch itself."""

    modes: Counter[str] = field(default_factory=Counter)
    skipped: int = 0
    by_role: dict[str, Counter[str]] = field(default_factory=dict)
    by_route: dict[str, Counter[str]] = field(default_factory=dict)
    denials: Counter[tuple[str, str, str]] = field(default_factory=Counter)  # Roles, route, reason.
    fields: Counter[tuple[str, str, str]] = field(default_factory=Counter)  # Field, outcome, roles.
    rows: Counter[tuple[str, str]] = field(default_factory=Counter)  # Roles, route: rows, not requests.
    embedded: Counter[tuple[str, str, str]] = field(default_factory=Counter)  # The same, by collection.

    def add(self, record: dict[str, Any]) -> None:
        roles = " + ".join(sorted(record["roles"]))
        roles = roles or (_ANY_CALLER if record["route"] == "unknown" else _NO_ROLE)
        collection = record["collection"]
        route = f"{collection} {record['route']}" if collection else f"{record['method']} {record['route']}"
        self.modes[record["mode"]] += 1
        happened = {
            "requests": True,
            "denied": record["verdict"] == "deny",
            "stripped": record["stripped"],
            "hidden": record["hidden"] or record["hidden_rows"] or record["hidden_embedded"],
            "errors": record["verdict"] == "error",
        }
        for totals, key in ((self.by_role, roles), (self.by_route, route)):
            totals.setdefault(key, Counter()).update(name for name, value in happened.items() if value)
        if happened["denied"]:
            self.denials[roles, route, record["reason"]] += 1
        if record["hidden_rows"]:
            self.rows[roles, route] += record["hidden_rows"]
        for name, count in record["hidden_embedded"].items():
            self.embedded[roles, route, name] += count
        for key, outcome in _OUTCOMES.items():
            for name in record[key]:
                self.fields[name if key == "hidden" else f"{collection}.{name}", outcome, roles] += 1

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        def totals(label: str, by_key: dict[str, Counter[str]]) -> list[dict[str, Any]]:
            ordered = sorted(by_key.items(), key=lambda entry: (-entry[1]["requests"], entry[0]))
            return [{label: key, **{name: counts[name] for name in _COLUMNS}} for key, counts in ordered]

        def listed(counts: Counter[Any], *labels: str) -> list[dict[str, Any]]:
            ordered = sorted(counts.items(), key=lambda entry: (-entry[1], entry[0]))
            return [dict(zip(labels, (*key, count), strict=True)) for key, count in ordered]

        return {
            "roles": totals("roles", self.by_role),
            "routes": totals("route", self.by_route),
            "denials": listed(self.denials, "roles", "route", "reason", "requests"),
            "fields": listed(self.fields, "field", "outcome", "roles", "requests"),
            "hidden_rows": listed(self.rows, "roles", "route", "rows"),
            "hidden_embedded": listed(self.embedded, "roles", "route", "collection", "documents"),
        }


def read_report(lines: Iterable[str], mode: str | None = None) -> Report:
    """A collector's prefix before a decision is ignored, and so are lines that hold none."""
    report = Report()
    for line in lines:
        try:
            record = jsonio.loads(line[line.index("{") :].encode())
        except ValueError:
            record = None
        if not _is_decision(record):
            report.skipped += bool(line.strip())
        elif mode in (None, record["mode"]) and not record["route"].startswith("/_gateway/"):
            report.add(record)
    return report


def _is_decision(record: Any) -> bool:
    if type(record) is not dict:
        return False
    lists = [record.get(key) for key in ("roles", *_OUTCOMES)]
    return (
        all(type(record.get(key)) is str for key in ("mode", "method", "route", "verdict"))
        and all(type(record.get(key, 0)) in (str, type(None)) for key in ("collection", "reason"))
        and all(type(names) is list and all(type(name) is str for name in names) for names in lists)
        and type(record.get("hidden_rows")) is int
        and type(record.get("hidden_embedded")) is dict
        and all(type(count) is int for count in record["hidden_embedded"].values())
    )


def as_text(report: Report) -> str:
    total, shadow = report.modes.total(), report.modes["shadow"]
    head = f"{total} requests, {shadow} of them in shadow mode."
    if shadow:
        head += " For those, the figures are what enforcement would have done."
    if report.skipped:
        head += f"\n{report.skipped} lines were no decisions."
    titles = ("By role", "By route", "Denials", "Fields", "Hidden rows", "Hidden embedded documents")
    tables = zip(titles, report.tables().values(), strict=True)
    return "\n\n".join([head, *(f"{title}\n{_table(rows)}" for title, rows in tables if rows)])


def _table(rows: list[dict[str, Any]]) -> str:
    """A caller chooses the keys of a body, so a name must not reach the terminal as it is."""
    cells = [[text if text.isprintable() else ascii(text) for text in map(str, row.values())] for row in rows]
    numbers = [column for column, cell in enumerate(rows[0].values()) if type(cell) is int]
    return "\n".join(f"  {line}" for line in table([[*rows[0]], *cells], numbers))
