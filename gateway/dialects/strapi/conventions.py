"""The fields and settings that Strapi gives a meaning to, and what the gateway refuses."""

from dataclasses import replace
from typing import Annotated

from pydantic import BeforeValidator, Field

from gateway.dialects.base import Options, Traits
from gateway.errors import Reason, Refusal
from gateway.policy.model.conditions import exists
from gateway.policy.model.schema import Conventions

KEY = "documentId"
ROW_ID = "id"  # Of one locale and status of a document, or of one component.
PUBLISHED_AT = "publishedAt"
LOCALE = "locale"
COMPONENT = "__component"
ROLE = "role"

_LOCKED = (KEY, ROW_ID, "createdAt", "updatedAt")
_FROM_THE_FILE = (
    *("url", "previewUrl", "hash", "ext", "mime", "size", "width", "height"),
    *("formats", "provider", "provider_metadata"),
)

UNSUPPORTED = {
    "GraphQL": "it reaches the same data in a language that the gateway does not judge",
    "The admin API": "it has users and permissions of its own",
    "Provider login": "it makes a user that no create rule has judged",
    "A form as an entry's body": "its values have no types; send JSON",
    "Attaching an upload with ref, refId or field": "upload the file, then write its id to the entry",
    "Several files with fileInfo": "each would need a verdict of its own; upload them one by one",
    "Writing every locale at once": "each locale is a row with its own verdict",
    "A delete with filters or status=draft": "a delete takes an entry's draft and published row together",
    "A link to another locale or status": "a link is judged in the locale and status of its entry",
    "Two queries on one relation of a dynamic zone": "the rules know the relation by one path",
}


def unsupported(feature: str) -> Refusal:
    return Refusal(Reason.UNSUPPORTED, f"{feature} is refused: {UNSUPPORTED[feature]}.")


def _without_line_break(token: object) -> object:
    if isinstance(token, str) and token.endswith(("\n", "\r")):
        raise ValueError("this secret ends in a line break; take that out")
    return token


class StrapiOptions(Options):
    api_path: Annotated[str, Field(pattern=r"^(/[\w.~-]+)+$", description="Strapi's `rest.prefix`.")] = "/api"
    schema_token: Annotated[
        str | None,
        Field(
            pattern=r"^[!-~]+$",
            repr=False,
            description="An API token that may read Strapi's content types and components.",
        ),
        BeforeValidator(_without_line_break),
    ] = None


def conventions_for(traits: Traits) -> Conventions:
    return replace(_by_kind(traits), links_need_target=True, takes_ids=False)


def _by_kind(traits: Traits) -> Conventions:
    if traits.auth + traits.upload + (traits.is_global or traits.drafts) > 1:
        raise ValueError("Strapi's users (`auth`) and files (`upload`) are two collections without drafts")
    locked = (*_LOCKED, PUBLISHED_AT, LOCALE)
    if traits.upload:
        return Conventions(
            KEY,
            locked,
            ("updatedAt",),
            file_fields=("url",),
            derived_fields=_FROM_THE_FILE,
            reset_by_file=("name",),
        )
    if traits.auth:
        return Conventions(
            KEY,
            locked,
            ("updatedAt", PUBLISHED_AT),
            row_keys=(ROW_ID, COMPONENT),
            row_type=COMPONENT,
            password_fields=("password",),
            account_fields=("email", "username"),
            privileged_fields=(ROLE, "confirmed", "blocked", "provider"),
            secret_fields=("resetPasswordToken", "confirmationToken"),
        )
    return Conventions(
        KEY,
        _LOCKED,
        (ROW_ID, "updatedAt"),
        # The query decides both. They are put into a body so that the rules see the row as it will be.
        format_keys=(PUBLISHED_AT, LOCALE),
        row_keys=(ROW_ID, COMPONENT),
        row_type=COMPONENT,
        status_field=PUBLISHED_AT,
        published=exists((PUBLISHED_AT,)),
        published_value="published",
        separate_drafts=True,
    )
