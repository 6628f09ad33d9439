"""Wrong spellings of times, claim tests, masks, `client_ids` and `max_page_size`."""

import pytest


def rule(text, action="read"):
    return f"roles:\n  a:\n    permissions:\n      posts: {{ read: true }}\n  b:\n    inherits: [a]\n    permissions:\n      posts:\n        {action}: {text}"  # noqa: E501


@pytest.mark.parametrize(
    ("written", "hint"),
    [
        ("$NOW-24h", "did you mean '$NOW(-24h)'?"),
        ("$NOW - 24 hours", "did you mean '$NOW(-24h)'?"),
        ("$now(-15min)", "did you mean '$NOW(-15m)'?"),
        ("$NOW(24h)", "did you mean '$NOW(-24h)' or '$NOW(+24h)'?"),
        ("$NOW(-1y)", "one of s, m, h, d or w"),
        ("$NOW(-1M)", "one of s, m, h, d or w"),
        ("$NOW(-1.5h)", "a whole number"),
        ("$NOW()", "did you mean '$NOW'?"),
        ("$NOW(+999999999w)", "more than 100 years"),
        ("$NOW(-99999999999d)", "more than 100 years"),
        ("$TODAY+7d", "did you mean '$TODAY(+7d)'?"),
        ("$TODAY(+3h)", "did you mean '$NOW(+3h)'?"),
        ("$TODAI", "did you mean '$TODAY'?"),
    ],
)
def test_a_wrong_time_gets_its_line_and_the_right_spelling(problem, written, hint):
    found = problem(rule(f"{{ filter: {{ due: {{ $gte: '{written}' }} }} }}"))
    assert (found.line, hint in found.cause) == (9, True), found


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("filter: { $claim.plan: pro }", "did you mean '$CLAIM.plan'?"),
        ("filter: { $CLAIMS.plan: pro }", "did you mean '$CLAIM.plan'?"),
        ("filter: { $CLAIM: { plan: pro } }", "did you mean '$CLAIM.name'?"),
        ("filter: { $CLAIM.plan: [a, b] }", "did you mean { $in: [...] }?"),
        ("filter: { $CLAIM.until: { $gt: $NOW } }", "cannot follow the time"),
        ("filter: { $FIELD.cap: 3 }", "as in { field: $FIELD.cap }"),
        ("filter: { $NOW: { $gt: 3 } }", "as in { field: $NOW }"),
        ("filter: { $CURRENT_USER: author }", "as in { field: $CURRENT_USER }"),
        ("fields: { masks: { a: { last: 4 } } }", "did you mean 'mask'?"),
        ("fields: { mask: { a: { lats: 4 } } }", "did you mean 'last'?"),
        ("fields: { mask: { a: 4 } }", "as in { last: 4 }"),
        ("fields: { mask: [a] }", "as in { phone: { last: 4 } }"),
        ("fields: { mask: { a: {} } }", "exactly one of last, first and text"),
        ("fields: { mask: { a: { last: 4, text: x } } }", "exactly one of last, first and text"),
        ("fields: { mask: { a: { last: 0 } } }", "more than zero"),
        ("fields: { mask: { id: { last: 1 } } }", "always readable"),
        ("fields: { mask: { author: { last: 1 } } }", "holds a relation"),
        ("fields: { mask: { author.name: { last: 1 } } }", "crosses the relation"),
        ("fields: { exclude: [a], mask: { a.b: { last: 1 } } }", "is excluded"),
        ("fields: { exclude: [a.b], mask: { a: { last: 1 } } }", "masked as a whole"),
    ],
)
def test_a_wrong_claim_test_or_mask_is_named(problem, written, cause):
    found = problem(rule(f"{{ {written} }}"))
    assert (found.line, cause in found.cause) == (9, True), found


def test_a_mask_belongs_to_a_read(problem):
    assert (
        "means nothing for update"
        in problem(rule("{ fields: { mask: { a: { last: 1 } } } }", "update")).cause
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("timezone: Berlin", "did you mean 'Europe/Berlin'?"),
        ("timezone: Europe/Berln", "did you mean 'Europe/Berlin'?"),
        ("timezone: ../../etc/passwd", "expected a time zone"),
        ("timezone: 2", "expected a time zone"),
        ("roles: { a: { max_page_size: 0 } }", "more than zero"),
        ("roles: { a: { maxPageSize: 5 } }", "did you mean 'max_page_size'?"),
        ("role_sources: [memberships: { collection: a, user: u, tenant: t, role: kind }]", "roles: kind"),
        ("collections: { a: { auth: true, client_ids: true } }", "take over the tokens"),
        ("collections: { a: { global: true, client_ids: true } }", "a global has no id"),
    ],
)
def test_a_wrong_key_is_named(problem, text, cause):
    found = problem(text)
    assert (found.line, cause in found.cause) == (1, True), found


def test_a_claim_is_no_field_and_a_masked_field_must_exist(load, problem):
    declared = "collections: { posts: { fields: [phone] } }\n"
    assert not load(declared + rule("{ filter: { $CLAIM.a.b: x, $CLAIM.a.c: y } }", "delete")).warnings
    assert (
        "did you mean 'phone'?"
        in problem(declared + rule("{ fields: { mask: { fone: { last: 1 } } } }")).cause
    )
