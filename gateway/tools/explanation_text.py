"""An explanation, laid out for a terminal."""

from collections.abc import Iterator

import click

from gateway import jsonio
from gateway.policy.model.describe import describe_value, listed
from gateway.policy.model.values import Row
from gateway.tools.layout import dim, section, wrapped

_COLOURS = {"allow": "green", "deny": "red", "depends": "yellow"}
_CLAUSES = ("allow", "rows", "fields", "check", "set", "unless")


def explanation_text(told: Row) -> str:
    is_tentative = told["verdict"] == "depends" and not told["upstream"]
    stripped = "Stripped, unless sent back unchanged" if is_tentative else "Stripped"
    lines = [
        *_heading(told),
        *section("Allowed if", _items(told["depends_on"])),
        *section("Caller", _caller(told["caller"]) if told["caller"] else ()),
        *section("Rules", (line for rule in told["rules"] for line in _rule(rule))),
        *(
            line
            for at, item in enumerate(told.get("items", ()))
            for line in section(f"Item {at}", _item(item))
        ),
        *section("Look-ups", _items(told["look_ups"])),
        *section("Upstream request", _upstream(told)),
        *section(stripped, wrapped(", ".join(told["stripped"]), "  ")),
        *section("Reply", _reply(told)),
        *section("Alarms", _items(told["alarms"])),
        *section("Caveats", _items(told["caveats"])),
    ]
    return "\n".join(lines)


def _heading(told: Row) -> Iterator[str]:
    verdict = click.style(told["verdict"].upper(), fg=_COLOURS[told["verdict"]], bold=True)
    what = " ".join(filter(None, [(told["operation"] or "").replace("_", " "), told["collection"]]))
    yield f"{verdict}  {told['request']}" + (dim(f"  ({what})") if what else "")
    if told["reason"]:
        yield f"  {told['status']} {told['reason']}: {told['message']}"
    if told["shadow"]:
        yield "  In shadow mode this is only recorded: the request is forwarded untouched."


def _item(told: Row) -> Iterator[str]:
    yield from (f"  {line}" for line in _heading(told))
    yield from (f"  {line}" for rule in told["rules"] for line in _rule(rule))
    if told["rows"]:
        yield from (f"  {line}" for line in _reply(told))


def _items(texts: list[str]) -> Iterator[str]:
    for text in texts:
        yield from wrapped(text, "  - ", "    ")


def _caller(caller: Row) -> Iterator[str]:
    name = " ".join(filter(None, [caller["collection"] or "user", describe_value(caller["id"])]))
    who = name if caller["authenticated"] else "no credential"
    selected = caller["selected_tenant"]
    yield f"  {who}" + ("" if selected is None else f", with tenant {describe_value(selected)} selected")
    for role in caller["roles"]:
        tenants = role["tenants"]
        where = "everywhere" if tenants is None else "in no tenant"
        if tenants:
            where = f"in tenant{'s' * (len(tenants) > 1)} {listed(map(describe_value, tenants))}"
        yield f"  {role['name']} {dim(where)}"
    if not caller["roles"]:
        yield "  no roles"


def _rule(rule: Row) -> Iterator[str]:
    mark = {None: "", True: click.style("  applies", fg="green"), False: dim("  does not apply")}
    yield f"  {click.style(rule['rule'], fg='cyan')}  {dim(rule['at'])}{mark[rule['applied']]}"
    for clause in _CLAUSES:
        if clause in rule:
            yield from wrapped(rule[clause].removeprefix("rows "), f"    {clause:<8}", " " * 12)


def _upstream(told: Row) -> Iterator[str]:
    for request in told["upstream"]:
        yield from _request(request)
    for request in told["upstream_asks_first"]:
        yield "  Not shown. To build it, the gateway first asks the upstream:"
        yield from _request(request)
    if told["verdict"] == "depends" and not told["upstream"] and not told["upstream_asks_first"]:
        yield "  It is built from the stored row. Give that with --row or --rows."


def _request(request: Row) -> Iterator[str]:
    yield f"  {request['method']} {request['target'].partition('?')[0]}"
    for index, (name, value) in enumerate(request["query"]):
        yield f"    {'&' if index else '?'}{name}={value if value.isprintable() else describe_value(value)}"
    if request["body"] is not None:
        yield f"    {jsonio.dumps(request['body']).decode()}"


def _reply(told: Row) -> Iterator[str]:
    if told["verdict"] == "deny":
        if told["reason"] == "not_found" and told["readable"]:
            yield "  The row is missing, or not among those that the caller can read:"
            yield from _items([part["rows"] for part in told["readable"]])
        return
    if told["max_page_size"]:
        yield f"  at most {told['max_page_size']} rows a page"
    if told["rows"] is None:
        for part in told["readable"]:
            yield from wrapped(f"on {part['rows']}:", "  ", "    ")
            yield from wrapped(part["fields"], "      ", "      ")
        return
    for row in told["rows"]:
        name = " ".join([told["collection"], *([] if row["id"] is None else [str(row["id"])])])
        pruned = f"pruned {', '.join(row['pruned'])}" if row["pruned"] else "whole"
        yield from wrapped(name if told["operation"] == "count" else f"{name}: {pruned}", "  ")
    if not told["rows"]:
        yield "  no rows"
    if told["left_out"]:
        yield from wrapped(f"left out: {', '.join(map(str, told['left_out']))}", "  ")
    for comparison in told["not_evaluated"]:
        yield from wrapped(f"The CMS would also apply the caller's own `{comparison}`.", "  ")
