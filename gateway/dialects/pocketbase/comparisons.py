"""A rule's test on one value of a known type, as clauses that mean what `policy.evaluate` means by it."""

from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, NamedTuple

from gateway.dialects.filters import literal
from gateway.dialects.pocketbase.clauses import both, clause, either, grouped
from gateway.dialects.pocketbase.field_types import FieldType
from gateway.dialects.pocketbase.literals import quoted
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, Condition, Op, Predicate
from gateway.policy.model.values import (
    NUMBERS,
    as_instant,
    as_integer,
    format_instant,
    id_key,
    is_year_or_month,
)

ORDER_OPERATORS = {Op.GT: ">", Op.GTE: ">=", Op.LT: "<", Op.LTE: "<="}
_PAST_A_MILLISECOND = {">=": ">", "<": "<="}
LIKE_A_DATE = '"____-__-__%"'
_LIKE_A_UTC_DATE = '"____-__-__%Z"'
LIKE_A_STORED_DATE = '"____-__-__ __:__:__.___Z%"'  # Only with a `%` is `_` a wildcard.


class Operand(NamedTuple):
    """The left side of a test's clauses."""

    name: str
    any_of: bool = False  # It has several values, and one that passes is enough.
    joins: bool = False

    def clause(self, operator: str, value: str) -> Condition:
        return clause(f"{self.name}{'?' * self.any_of}{operator}{value}", self.joins)

    @property
    def as_date(self) -> "Operand":
        return self._replace(name=f'strftime("%Y-%m-%d %H:%M:%fZ",{self.name})')


def stored_date(instant: datetime) -> str:
    """Dates are compared as text, in this form."""
    try:
        return format_instant(instant).replace("T", " ")
    except OverflowError:
        return stored_date((datetime.min if instant.year == 1 else datetime.max).replace(tzinfo=UTC))


def reads_text_as_date(test: Predicate, kind: FieldType) -> bool:
    """Whether `compared` would call strftime."""
    return kind in (FieldType.TEXT, FieldType.LIST) and any(
        as_instant(literal(value)) for value in test.operands
    )


def compared(test: Predicate, kind: FieldType, left: Operand) -> Condition:
    if test.op is Op.EXISTS:
        return left.clause("=" if test.negated else "!=", '""')
    if test.op is not Op.IN:
        return _ordered(ORDER_OPERATORS[test.op], literal(test.value), kind, left)
    operator = "!=" if test.negated else "="
    parts = [left.clause(operator, value) for value in spellings(test.value, kind)]
    for instant in (
        filter(None, map(as_instant, map(literal, test.value)))
        if kind in (FieldType.TEXT, FieldType.DATE)
        else ()
    ):
        if instant.microsecond % 1000:
            continue
        date = quoted(stored_date(instant))
        if kind is FieldType.DATE:
            parts.append(left.clause(operator, date))
        else:
            is_date = left.clause("!~" if test.negated else "~", LIKE_A_DATE)
            parts.append(grouped(not test.negated, [is_date, left.as_date.clause(operator, date)]))
    return both(parts) if test.negated else either(parts)


def spellings(operands: tuple[Any, ...], kind: FieldType) -> list[str]:
    """PocketBase would convert an operand of another type, and takes a blank for null."""
    found = []
    for operand in operands:
        if type(operand) is bool:
            found += [str(operand).lower()] if kind is FieldType.BOOL else []
            continue
        if kind in (FieldType.NUMBER, FieldType.JSON) and (number := _number(operand)) is not None:
            found.append(number)
        if kind not in (FieldType.NUMBER, FieldType.BOOL) and (text := id_key(operand)) is not None:
            found.append(quoted(text))
    return found


def _ordered(operator: str, bound: Any, kind: FieldType, left: Operand) -> Condition:
    if kind is FieldType.NUMBER:
        number = _number(bound)
        return NO_ROWS if number is None else left.clause(operator, number)
    if kind is FieldType.BOOL or type(bound) is not str:
        return NO_ROWS
    instant = as_instant(bound)
    if instant is None:
        is_no_date = ALL_ROWS if is_year_or_month(bound) else left.clause("!~", _LIKE_A_UTC_DATE)
        return both([left.clause(operator, quoted(bound)), left.clause("!=", '""'), is_no_date])
    if instant.microsecond % 1000:
        operator = _PAST_A_MILLISECOND.get(operator, operator)
    date = left if kind is FieldType.DATE else left.as_date
    return both([date.clause(operator, quoted(stored_date(instant))), left.clause("~", LIKE_A_DATE)])


def _number(operand: Any) -> str | None:
    """The grammar has no exponent."""
    number = as_integer(operand) if type(operand) is str else operand
    return format(Decimal(str(number)), "f") if type(number) in NUMBERS else None
