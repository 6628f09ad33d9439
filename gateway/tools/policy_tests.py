"""Loads a file of policy tests."""

# ruff: noqa: RUF012 (pydantic copies a default for each instance)

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator

from gateway.config.problems import Location, Report
from gateway.config.scalars import HeaderName, Text
from gateway.config.shapes import Section, branch, by_type, validate
from gateway.config.source import read_source
from gateway.messages import NO_BODY
from gateway.policy.model.caller import ANONYMOUS, Caller
from gateway.policy.model.values import as_instant
from gateway.tools.callers import AnId, CallerSection, described_caller
from gateway.tools.expectations import Expectation, check_expectation
from gateway.tools.loading import PolicyFile, load_policy
from gateway.tools.rehearsal import Attempt, request_line
from gateway.tools.rows import Rows, WrittenRows, compile_rows, with_rows


def _instant(value: Any) -> datetime:
    instant = as_instant(value, UTC)
    if instant is None or not 1000 < instant.year < 9000 or datetime.fromisoformat(value).tzinfo is None:
        raise ValueError("expected a time with its zone, such as 2026-03-01T12:00:00Z")
    return instant


Instant = Annotated[datetime, PlainValidator(_instant)]


class CaseSection(Section):
    name: Text
    caller: Annotated[
        Annotated[Text, branch(str)] | Annotated[CallerSection, branch(dict)],
        by_type("a name from `callers`, anonymous, or a caller"),
    ]
    request: Text
    headers: dict[HeaderName, AnId] = {}
    body: Any = None
    now: Instant | None = None
    stored: WrittenRows = {}
    expect: Expectation


class SuiteFile(Section):
    config: Text | None = None
    callers: dict[str, CallerSection] = {}
    now: Instant | None = None
    stored: WrittenRows = {}
    tests: list[CaseSection]


@dataclass(frozen=True)
class Case:
    name: str
    line: int | None
    attempt: Attempt
    rows: Rows
    expect: Expectation
    now: datetime | None = None


@dataclass(frozen=True)
class Suite:
    path: Path
    policy: PolicyFile
    cases: list[Case]


def load_suite(path: Path, config: Path | None = None, env: Mapping[str, str] | None = None) -> Suite:
    """`config` overrides the routes file that the tests name. Raises ConfigError."""
    report = Report(str(path))
    data = read_source(path, report)
    if not isinstance(data, dict) or ("tests" not in data and "upstream" in data):
        report.add((), "expected policy tests: a mapping with the keys config, callers, stored and tests")
        raise report.error()
    data = {key: value for key, value in data.items() if key != "$schema" and not key.startswith("x-")}
    written = validate(SuiteFile, data, report)
    if not written.tests:
        report.add(("tests",), "there are no tests")
    report.raise_problems()

    policy = load_policy(config or _routes_file(path, written, report), env)
    schema = policy.settings.policy.collections
    callers = {"anonymous": ANONYMOUS}
    for name, caller in written.callers.items():
        if name in callers:
            report.add(("callers", name), "anonymous is the caller with no credential; choose another name")
        callers[name] = described_caller(caller, policy, ("callers", name), report)
    stored = compile_rows(written.stored, schema, ("stored",), report)
    cases = []
    for index, case in enumerate(written.tests):
        at = ("tests", index)
        check_expectation(case.expect, (*at, "expect"), report)
        rows = with_rows(stored, compile_rows(case.stored, schema, (*at, "stored"), report))
        attempt = _attempt(case, _caller(case.caller, callers, policy, (*at, "caller"), report), at, report)
        cases.append(Case(case.name, report.line(at), attempt, rows, case.expect, case.now or written.now))
    report.raise_problems()
    return Suite(path, policy, cases)


def _routes_file(path: Path, written: SuiteFile, report: Report) -> Path:
    if written.config is None and ".tests." not in path.name:
        report.add((), "name the routes file with `config`, or give it with --config")
        raise report.error()
    found = path.parent / (written.config or path.name.replace(".tests.", ".")).replace("\\", "/")
    if not found.is_file():
        report.add(("config",) if written.config else (), f"the routes file {str(found)!r} does not exist")
        raise report.error()
    return found


def _caller(
    written: str | CallerSection, named: dict[str, Caller], policy: PolicyFile, at: Location, report: Report
) -> Caller:
    if isinstance(written, CallerSection):
        return described_caller(written, policy, at, report)
    if written not in named:
        report.unknown(at, "caller", written, named)
    return named.get(written, ANONYMOUS)


def _attempt(case: CaseSection, caller: Caller, at: Location, report: Report) -> Attempt:
    method, target = "", ""
    try:
        if len(words := case.request.split(maxsplit=1)) != 2:
            raise ValueError("expected a method and a path, such as GET /api/posts")
        method, target = request_line(words[0], words[1].strip())
    except ValueError as error:
        report.add((*at, "request"), str(error))
    if case.body is not None and method in ("GET", "HEAD"):
        report.add((*at, "body"), f"a {method} has no body")
    headers = [(name, str(value)) for name, value in case.headers.items()]
    return Attempt(method, target, caller, headers, NO_BODY if case.body is None else case.body)
