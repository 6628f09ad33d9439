"""The relations that the gateway fills from a caller's claims: the tenant, and what a rule sets.

They need no readable target, so nothing has shown that the claim is an id. An upstream may store `null`
as no tenant and `01` as tenant 1, which puts the row where the caller has no rights.
"""

import re
from typing import Any

from gateway.errors import Reason, Refusal
from gateway.policy.facts import WITH_TRASH, Facts
from gateway.policy.model.conditions import ALL_ROWS
from gateway.policy.model.values import Path, Row, as_integer, dotted, members
from gateway.policy.query.planner import AuthorizedPlan

_NOTHING = ("null", "none", "undefined")
_NUMBER = re.compile(r"[+-]?(\d[\d_]*\.?\d*|\.\d+)(e[+-]?\d{1,3})?|0[box][\da-f]+", re.IGNORECASE)
_HEX_ID = re.compile(r"[0-9a-f-]{24,36}")


def check_own_links(
    plan: AuthorizedPlan, facts: Facts, after: Row, stored: list[Row], paths: set[Path]
) -> None:
    """A value that might be converted must be some row's id as it stands. Others cost no look-up."""
    for path in sorted(paths):
        targets = plan.collection.relations.get(path, ())
        if len(targets) != 1:
            continue
        target = plan.permissions.policy.collections[targets[0]]
        for key in filter(_may_be_converted, members(after, path)):
            is_new = not any(key in members(row, path) for row in stored)
            if is_new and facts.holds(target, WITH_TRASH, key, ALL_ROWS) is False:
                message = f"{dotted(path)} would point at a row that does not exist."
                raise Refusal(Reason.RELATION_DENIED, message, fields=(dotted(path),))


def _may_be_converted(key: Any) -> bool:
    if type(key) is not str or as_integer(key) is not None:
        return False
    text = key.strip().lower()
    return text in _NOTHING or bool(_NUMBER.fullmatch(text) or (text != key and _HEX_ID.fullmatch(text)))
