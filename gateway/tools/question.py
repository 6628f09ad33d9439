"""From the options of `explain` to a request, a caller and stored rows."""

import asyncio
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from gateway import jsonio
from gateway.config.problems import Report
from gateway.config.shapes import validate
from gateway.errors import Reason, Refusal
from gateway.messages import NO_BODY, Pairs
from gateway.policy.model.caller import Caller
from gateway.policy.model.values import Row, nest, overlay, parse_path
from gateway.tools.callers import CallerSection, described_caller
from gateway.tools.explanation import explanation
from gateway.tools.loading import PolicyFile, load_policy
from gateway.tools.rehearsal import Attempt, rehearse, request_line
from gateway.tools.rows import Rows, compile_row, load_rows, with_rows
from gateway.tools.store import Store


@dataclass(frozen=True)
class Question:
    method: str
    url: str
    roles: tuple[str, ...]
    tenants: tuple[str, ...]
    members: tuple[str, ...]
    user: str | None
    user_collection: str | None
    claims: tuple[str, ...]
    token: str | None
    headers: tuple[str, ...]
    body: str | None
    row: str | None
    rows: Path | None

    def answer(self, config: Path) -> Row:
        """Raises ConfigError or a usage error."""
        try:
            method, target = request_line(self.method, self.url)
        except ValueError as error:
            raise click.UsageError(str(error)) from None
        if self.body is not None and method in ("GET", "HEAD"):
            raise click.UsageError(f"a {method} has no body")
        file = load_policy(config)
        body = NO_BODY if self.body is None else _json(self.body, "--body")
        attempt = Attempt(method, target, self._caller(file), self._headers(file), body)
        store = Store(file.settings.policy.collections, self._stored(file, attempt), complete=False)
        outcome = asyncio.run(rehearse(file.settings, attempt, store))
        if outcome.refusal and outcome.refusal.reason is Reason.UNAVAILABLE and outcome.permissions is None:
            raise click.UsageError(
                f"{outcome.refusal.message} Describe the caller with --role, --tenant and --user."
            )
        return explanation(outcome, file)

    def _caller(self, file: PolicyFile) -> Caller | None:
        memberships: dict[str, list[str]] = {}
        for tenant, roles in _pairs(self.members, "=", "--member"):
            memberships.setdefault(tenant, []).extend(role.strip() for role in roles.split(","))
        claims: Row = {}
        for name, text in _pairs(self.claims, "=", "--claim"):
            value: Any = text
            with suppress(ValueError):
                value = jsonio.loads(text.encode())
            claims = overlay(claims, nest(parse_path(name), value))
        options = {
            "user": self.user,
            "collection": self.user_collection,
            "roles": list(self.roles),
            "tenant": list(self.tenants),
            "memberships": memberships,
            "claims": claims,
        }
        given = {key: value for key, value in options.items() if value not in (None, [], {})}
        if not given:
            return None
        if self.token is not None:
            raise click.UsageError("--token says who the caller is; leave out the options that describe one")
        report = Report()
        caller = described_caller(validate(CallerSection, given, report), file, (), report)
        report.raise_problems()
        return caller

    def _headers(self, file: PolicyFile) -> Pairs:
        headers = _pairs(self.headers, ":", "--header")
        if self.token is not None:
            token = self.token.strip()
            headers.append(
                (
                    "Authorization",
                    token if " " in token else file.settings.dialect.sessions.authorization(token),
                )
            )
        unset = [name for name, at in file.unset.items() if at[0] == "auth"]
        if unset and any(name.lower() == "authorization" for name, _ in headers):
            raise click.UsageError(f"checking a token needs the environment variable {unset[0]}")
        return headers

    def _stored(self, file: PolicyFile, attempt: Attempt) -> Rows:
        rows = load_rows(self.rows, file.settings.policy.collections) if self.rows else {}
        if self.row is None:
            return rows
        row = _json(self.row, "--row")
        if not isinstance(row, dict):
            raise click.BadParameter("expected a JSON object", param_hint="--row")
        try:
            operation = attempt.routed(file.settings).operation
        except Refusal:
            return rows  # The verdict says so.
        collection, report = operation.collection, Report("--row")
        if collection is None:
            raise click.BadParameter("this request is about no collection", param_hint="--row")
        if operation.id is not None:
            row = {collection.conventions.id_field: file.settings.dialect.native_id(operation.id), **row}
        record = compile_row(row, collection, (), report)
        report.raise_problems()
        return with_rows(rows, {collection.name: [record]})


def _pairs(texts: tuple[str, ...], separator: str, option: str) -> Pairs:
    pieces = [text.partition(separator) for text in texts]
    if not all(name.strip() and found for name, found, _ in pieces):
        raise click.BadParameter(f"expected a name, then {separator!r}, then a value", param_hint=option)
    return [(name.strip(), value.strip()) for name, _, value in pieces]


def _json(text: str, option: str) -> Any:
    try:
        if text.startswith("@"):
            raw = Path(text[1:]).read_bytes()
            text = raw.decode(json.detect_encoding(raw))
        return jsonio.loads(text.encode())
    except OSError as error:
        raise click.BadParameter(f"cannot read {text[1:]}: {error.strerror}", param_hint=option) from None
    except ValueError as error:
        raise click.BadParameter(f"not valid JSON: {error}", param_hint=option) from None
