"""`gateway check --upstream` tries `$some`, `$none`, `$can` and `$FIELD` on the real upstream."""

from .support import check, edited

FORMS = """filter:
            $or:
              - links: { $some: { label: $CLAIM.label, url: { $ne: $FIELD.label } } }
              - categories: { $none: { NAME: $CURRENT_ROLE } }
              - author: { $can: read }
              - title: { $lt: $FIELD.subtitle }"""


def routes(name):
    return edited("payload", ("filter: { status: published }", FORMS.replace("NAME", name)))


async def test_the_forms_agree_with_payload_and_a_slip_in_one_is_named(payload, tmp_path):
    checked = await check(payload.url, tmp_path, routes("name"))
    assert checked.result.exit_code == 0 and not checked.said("error"), checked.result.output
    assert any("categories" in request.url.query.get("where", "") for request in checked.requests)
    slipped = await check(payload.url, tmp_path, routes("nmae"))
    assert slipped.says("error", "nmae", "did you mean 'name'"), slipped.result.output
