"""The fields and settings that PocketBase gives a meaning to."""

import re
from typing import Annotated

from pydantic import Field

from gateway.dialects.base import Options, Traits
from gateway.policy.model.schema import Collection, Conventions

NAME = re.compile(r"\w+", re.ASCII)  # Of a collection or a field.
EXPAND = "expand"
FORMAT_KEYS = ("collectionId", "collectionName", EXPAND)
PASSWORD_FIELDS = ("password", "passwordConfirm", "oldPassword")

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9_]+$")]


class CollectionOptions(Options):
    collection_id: Annotated[
        Name | None, Field(description="PocketBase's id of a collection that was renamed or imported.")
    ] = None
    file_fields: Annotated[
        tuple[Name, ...], Field(description="The fields that hold files. Only theirs can be downloaded.")
    ] = ()
    list_fields: Annotated[
        tuple[Name, ...],
        Field(description="Fields of several values, for a caller who creates but sees no row to tell by."),
    ] = ()


def conventions_for(traits: Traits) -> Conventions:
    if traits.is_global or traits.drafts:
        raise ValueError("PocketBase has no globals and no drafts")
    if not NAME.fullmatch(traits.name):
        raise ValueError("the name of a PocketBase collection holds only letters, digits and underscores")
    auth = traits.auth
    return Conventions(
        locked=("id", "created", "updated"),
        self_updating=("updated",),
        format_keys=FORMAT_KEYS,
        stores_instants=True,
        blank_is_null=True,
        password_fields=PASSWORD_FIELDS if auth else (),
        account_fields=("email", "emailVisibility", "username") if auth else (),
        privileged_fields=("verified",) if auth else (),
        secret_fields=("tokenKey",) if auth else (),
        file_fields=traits.options.file_fields,
        separate_files=True,
    )


def back_relation(name: str) -> tuple[str, str] | None:
    """`comments_via_post` is the collection `comments` and its field `post`."""
    collection, _, field = name.rpartition("_via_")
    return (collection, field) if collection and field else None


# Stands in on the health route, whose reply holds no record.
SERVICE = Collection("pocketbase-service", excluded=True)
