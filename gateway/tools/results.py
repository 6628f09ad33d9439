"""Runs policy tests and reports on them."""

import click

from gateway.policy.model.times import stopped_clock
from gateway.policy.model.values import Row
from gateway.tools.expectations import differences
from gateway.tools.explanation import explanation
from gateway.tools.layout import count, dim, wrapped
from gateway.tools.policy_tests import Suite
from gateway.tools.rehearsal import rehearse
from gateway.tools.store import Store


async def run_suite(suite: Suite) -> list[Row]:
    settings, results = suite.policy.settings, []
    for case in suite.cases:
        store = Store(settings.policy.collections, case.rows, complete=True)
        with stopped_clock(case.now):
            outcome = await rehearse(settings, case.attempt, store)
        found, told = differences(case.expect, outcome), explanation(outcome, suite.policy)
        results.append(
            {
                "name": case.name,
                "file": str(suite.path),
                "line": case.line,
                "request": told["request"],
                "passed": not found,
                "differences": found,
                "alarms": outcome.alarms,
                "rules": [{"rule": rule["rule"], "at": rule["at"]} for rule in told["rules"]],
                "shadow": told["shadow"],
            }
        )
    return results


def results_text(results: list[Row], quiet: bool) -> str:
    lines = []
    for result in results:
        if result["passed"]:
            lines += [] if quiet else [f"{click.style('ok', fg='green')}    {result['name']}"]
            continue
        where = dim(f"{result['file']}:{result['line']}")
        lines += [f"{click.style('FAIL', fg='red', bold=True)}  {result['name']}  {where}"]
        lines += [f"      {result['request']}"]
        lines += [line for text in result["differences"] for line in wrapped(text, "      ")]
        lines += [f"      alarm: {alarm}" for alarm in result["alarms"]]
        lines += [dim(f"      rule {rule['rule']}  {rule['at']}") for rule in result["rules"]]
    failed = sum(not result["passed"] for result in results)
    summary = f"{count(len(results), 'test')}: {len(results) - failed} passed, {failed} failed"
    lines += [*([""] if lines else []), click.style(summary, fg="red" if failed else "green", bold=True)]
    if shadowed := sum(result["shadow"] for result in results):
        lines.append(f"Shadow mode is on for {count(shadowed, 'test')}: the gateway does not enforce them.")
    return "\n".join(lines)
