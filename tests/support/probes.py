"""Lets a stand-in for Payload pass the gateway's probes, so that a test can make its own fault after them."""

import json
import operator

from yarl import URL

ROW = 424242
_SAMPLE = {"id": 1, "tenant": 1, "status": "published", "_status": "published"}
_OPERATORS = {
    "equals": operator.eq,
    "not_equals": operator.ne,
    "in": lambda own, values: own in values,
    "not_in": lambda own, values: own not in values,
    "exists": lambda own, present: present,
    "greater_than": operator.gt,
    "greater_than_equal": operator.ge,
    "less_than": operator.lt,
    "less_than_equal": operator.le,
}


def answer_to_probe(target: str) -> tuple[int, bytes] | None:
    """The status and body that Payload would give. None for a request that is no probe."""
    query = URL(target, encoded=True).query
    where = query.get("where", "")
    if "no_such_field" in where:
        return 400, b'{"errors":[{"message":"The following path cannot be queried: no_such_field"}]}'
    if (query.get("trash"), query.get("limit")) == ("true", "1") and "select[id]" not in query:
        return 200, json.dumps({"docs": [_SAMPLE]}).encode()  # It is after the type of a field.
    asks_for_any_id = not where and (query.get("select[id]"), query.get("limit")) == ("true", "1")
    if not asks_for_any_id and str(ROW) not in where:
        return None
    rows = [{"id": ROW}] if asks_for_any_id or _passes(json.loads(where)) else []
    return 200, json.dumps({"docs": rows, "totalDocs": len(rows)}).encode()


def _passes(where: dict) -> bool:
    ((key, value),) = where.items()
    if key in ("and", "or"):
        return (all if key == "and" else any)(map(_passes, value))
    ((name, operand),) = value.items()
    return _OPERATORS[name](ROW, operand) if key == "id" else name == "exists" and operand
