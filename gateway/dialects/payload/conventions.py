"""The fields and settings that Payload gives a meaning to."""

from typing import Annotated

from pydantic import Field

from gateway.dialects.base import Options, Traits
from gateway.policy.model.conditions import one_of
from gateway.policy.model.schema import Collection, Conventions

STATUS = "_status"
TRASH = "deletedAt"
SECRETS = (
    "hash",
    "salt",
    "apiKeyIndex",
    "resetPasswordToken",
    "resetPasswordExpiration",
    "resetPasswordRequestedAt",
    "_verificationToken",
    "loginAttempts",
    "lockUntil",
)
_FROM_THE_FILE = (
    "filename",
    "url",
    "thumbnailURL",
    "mimeType",
    "filesize",
    "width",
    "height",
    "sizes",
    "prefix",
)


class PayloadOptions(Options):
    api_path: Annotated[str, Field(pattern=r"^(/[\w.~-]+)+$", description="Payload's `routes.api`.")] = "/api"
    cookie_prefix: Annotated[str, Field(pattern=r"^[\w.-]+$", description="Payload's `cookiePrefix`.")] = (
        "payload"
    )
    locales: Annotated[
        tuple[str, ...],
        Field(description="Payload's locale codes. With them, `locale=all` can see into localized groups."),
    ] = ()


class PayloadCollectionOptions(Options):
    file_parts: Annotated[
        dict[str, Annotated[str, Field(pattern=r"^[\w-]+$")]],
        Field(description="Files that a hook reads: each part's name, or `*`, with the field that it fills."),
    ] = {}  # noqa: RUF012 (pydantic copies it)


def conventions_for(traits: Traits) -> Conventions:
    if traits.is_global and (traits.auth or traits.upload):
        raise ValueError("a Payload global has no logins and no uploads")
    auth, upload = traits.auth, traits.upload
    return Conventions(
        locked=("id", "createdAt", "updatedAt"),
        self_updating=("updatedAt",),
        format_keys=("collection",) if auth else ("globalType",) if traits.is_global else (),
        row_keys=("id", "blockType"),
        row_type="blockType",
        block_type="blockType",
        polymorphic=("relationTo", "value"),
        localized_fields=True,
        stores_instants=True,
        status_field=STATUS,
        published=one_of((STATUS,), ["published"]),
        published_value="published",
        draft_value="draft",
        trash_field=None if traits.is_global else TRASH,
        password_fields=("password", "confirm-password") if auth else (),
        account_fields=("email", "username") if auth else (),
        privileged_fields=("apiKey", "enableAPIKey", "hasAPIKey", "_verified", "sessions") if auth else (),
        write_only=("apiKey",) if auth else (),
        secret_fields=SECRETS if auth else (),
        file_fields=("filename", "url") if upload else (),
        derived_fields=_FROM_THE_FILE if upload else (),
    )


# Payload keeps each user's preferences apart itself. Only the embedded owner needs pruning.
PREFERENCES = Collection("payload-preferences", excluded=True)
