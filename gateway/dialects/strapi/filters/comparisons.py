"""A rule's test on one column, where SQL gives it the same meaning as the policy does."""

from datetime import UTC, time, tzinfo
from typing import Any

from gateway.dialects.filters import literal
from gateway.dialects.strapi.filters.printing import among
from gateway.policy.model.conditions import Condition, NativeFilter, Op, Predicate, any_of
from gateway.policy.model.values import NUMBERS, as_instant, as_integer, format_instant

_TEXT = frozenset({"string", "text", "richtext", "email", "uid", "enumeration"})
_NUMERIC = frozenset({"integer", "float", "decimal"})
_ORDER = {Op.GT: "$gt", Op.GTE: "$gte", Op.LT: "$lt", Op.LTE: "$lte"}
_OTHER_SIDE = {Op.GT: Op.LTE, Op.GTE: Op.LT, Op.LT: Op.GTE, Op.LTE: Op.GT}
_MAX_INTEGER = 2**31 - 1


def comparison(test: Predicate, column: str, kind: str, zone: tzinfo = UTC) -> Condition | None:
    """None where Strapi would coerce an operand or order the values in its own way."""
    is_null = NativeFilter((column,), "$null", True)
    if test.op is Op.EXISTS:
        return is_null if test.negated else NativeFilter((column,), "$notNull", True)
    op, operands = test.op, [literal(operand) for operand in test.operands]
    if op is not Op.IN and kind == "date" and (instant := as_instant(operands[0])):
        instant = instant.astimezone(zone)
        if instant.time() != time():  # A date stands for its midnight.
            op = Op.GT if op in (Op.GT, Op.GTE) else Op.LTE
        values = [instant.date().isoformat()]
    else:
        values = [_in_column(operand, kind, zone, ordered=op is not Op.IN) for operand in operands]
    if any(value is None for value in values):
        return None
    if op is Op.IN:
        passes = among(column, values, test.negated)
    else:
        passes = NativeFilter((column,), _ORDER[_OTHER_SIDE[op] if test.negated else op], values[0])
    return any_of([passes, is_null]) if test.negated else passes


def _in_column(operand: Any, kind: str, zone: tzinfo, ordered: bool) -> Any:
    instant = as_instant(operand)
    if kind == "boolean":
        return operand if type(operand) is bool and not ordered else None
    if kind in _TEXT:
        is_text = type(operand) in (str, int) and "\0" not in str(operand)  # PostgreSQL fails on a NUL.
        return str(operand) if is_text and not ordered and not instant else None
    if kind == "datetime":
        return format_instant(instant) if instant and not instant.microsecond % 1000 else None
    if kind == "date":
        local = instant.astimezone(zone) if instant and 1 < instant.year < 9999 else None
        return local.date().isoformat() if local and local.time() == time() else None
    number = as_integer(operand) if type(operand) is str else operand
    if kind == "biginteger":  # It comes as text.
        return number if type(number) is int and abs(number) < 2**63 and not ordered else None
    if kind == "integer":
        return number if type(number) is int and abs(number) <= _MAX_INTEGER else None
    return number if kind in _NUMERIC and type(number) in NUMBERS else None
