"""Judges the row that an event carries. The stored row may have changed again since, or be gone."""

from dataclasses import replace
from typing import NamedTuple

from gateway.policy.bind.scopes import ReadScope
from gateway.policy.facts import WITH_TRASH, Facts, LookUp, Record
from gateway.policy.model.conditions import (
    Condition,
    Constant,
    Leaf,
    Some,
    all_of,
    conjuncts,
    is_rule,
    leaves,
    rewrite,
)
from gateway.policy.model.evaluate import Verdict, compile_condition
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Row, id_of, members
from gateway.policy.query.operation import LIVE
from gateway.policy.query.planner import AuthorizedPlan
from gateway.policy.read.related import RelatedRows, shows_tested_fields


def own_filter(plan: AuthorizedPlan) -> Condition:
    """What a list's filter asks beyond the read rules: the caller's own conditions, made safe."""
    rules = conjuncts(plan.scope.rows) if plan.scope else ()
    return all_of(part for part in conjuncts(plan.where) if part not in rules)


def crosses_relation(scope: ReadScope) -> bool:
    return any(
        scope.collection.crossing(leaf.path) or (isinstance(leaf, Some) and leaf.target)
        for leaf in leaves(scope.rows)
    )


class Evidence(NamedTuple):
    """What is known of the time of a change."""

    related: RelatedRows
    is_delete: bool
    passed_rules: bool  # The upstream has tested the scope's rows, for a delete just before it.


def settle_rules(record: Record, scope: ReadScope, schema: Schema, facts: Facts, evidence: Evidence) -> None:
    """Answers what the pruner would ask about the stored row, from the rows that the record points at.

    Their stored state cannot grant a delete: they may have changed once the row was gone.
    """
    collection, (row, key, _) = scope.collection, record
    assert key is not None
    possible = [part for test, part in scope.tests if test(row) is not False]
    for test, part in scope.tests:
        if test(row) is not None or not shows_tested_fields(row, part.rows, collection):
            continue
        verdict = evidence.related.test(part.rows, collection, row, LIVE)
        if verdict is None and evidence.is_delete:
            # The upstream does not say which part the row has passed, so each must grant these fields.
            is_granted = all(part.fields & other.fields == part.fields for other in possible)
            verdict = None if evidence.passed_rules and is_granted else False
        if verdict is None:
            verdict = _passes(row, part.rows, collection, schema, facts)
        if verdict is not None:
            question = LookUp(collection, LIVE, part.rows, keys=(key,), whole_rows=False)
            facts.answer(question, [record] if verdict else [])


def _passes(row: Row, condition: Condition, collection: Collection, schema: Schema, facts: Facts) -> Verdict:
    """Tests that all lead to one and the same row are one question. A row that is gone passes none."""

    def decided(leaf: Leaf) -> Condition:
        verdict = compile_condition(leaf, collection, True)(row)
        return leaf if verdict is None else Constant(verdict)

    rest = rewrite(condition, decided)
    hops = [collection.crossing(leaf.path) for leaf in leaves(rest)]
    first = hops[0] if is_rule(rest) else None
    if (
        first
        and first.relation in collection.relations
        and all(h and h.relation == first.relation for h in hops)
    ):
        keys = [key for value in members(row, first.relation) if (key := id_of(value))]
        if len(keys) == 1:
            beyond = rewrite(rest, lambda leaf: replace(leaf, path=leaf.path[len(first.relation) :]))
            return facts.holds(schema[first.targets[0]], WITH_TRASH, keys[0], beyond)
    return facts.test(rest, collection, row, LIVE)
