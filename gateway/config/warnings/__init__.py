"""What loads, and yet does not mean what it seems to. Each warning names the form to use."""

from dataclasses import replace

from gateway.config.models import RoutesFile
from gateway.config.problems import Report
from gateway.config.warnings import (
    certificates,
    joins,
    lists,
    memberships,
    rendering,
    routes,
    secrets,
    store_url,
    unused_keys,
    unused_rules,
    variables,
)
from gateway.settings import Settings


def find_warnings(file: RoutesFile, settings: Settings, source: Report) -> tuple[str, ...]:
    """For a file that has no errors. One line for each warning, in the file's order."""
    report = Report(source.file, source.lines, source.expansions)
    for check in (
        certificates,
        lists,
        variables,
        routes,
        joins,
        memberships,
        rendering,
        secrets,
        store_url,
        unused_rules,
        unused_keys,
    ):
        for at, cause in check.warnings(file, settings, source):
            report.add(at, cause)
    return tuple(str(replace(each, cause=f"warning: {each.cause}")) for each in report.error().problems)
