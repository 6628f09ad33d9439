"""Keys outside the roles that load and do nothing."""

from gateway.config.models import CollectionSection, RoutesFile
from gateway.config.problems import Report, Warnings
from gateway.config.warnings.routes import list_path
from gateway.config.warnings.variables import caller_collections
from gateway.policy.model.schema import Collection
from gateway.settings import Settings


def warnings(file: RoutesFile, settings: Settings, report: Report) -> Warnings:
    yield from _top_level(file, settings)
    yield from _providers(file, settings)
    for name, written in file.collections.items():
        for key, cause in _collection(written, settings.policy.collections[name], settings):
            yield ("collections", name, *key), cause
    yield from settings.dialect.unused_options()


def _top_level(file: RoutesFile, settings: Settings) -> Warnings:
    if file.tenancy.select.model_fields_set and not file.has_tenants:
        yield ("tenancy", "select"), "`select` narrows nothing while no collection has `tenant`; add that key"
    for index, name in enumerate(file.upstream.params):
        if name in settings.dialect.reserved_params and not settings.routes:
            cause = f"the dialect judges or drops {name!r} itself, so it is never passed as it came"
            yield ("upstream", "params", index), f"{cause}; remove it"
    if settings.upstream.rejects_unknown_params and not settings.dialect.names_ignored_params:
        cause = f"the dialect {file.upstream.dialect} knows all of its API's filters, so none is refused"
        yield ("upstream", "unknown_params"), f"{cause}; remove it"
    for index, source in enumerate(file.role_sources):
        if "ttl" in source.model_fields_set and source.ttl > settings.roles.ttl:
            cause = f"the shortest `ttl`, {settings.roles.ttl:g}s, holds for every role source"
            yield ("role_sources", index, "ttl"), f"{cause}; give them all the same"


def _providers(file: RoutesFile, settings: Settings) -> Warnings:
    for index, provider in enumerate(file.auth):
        jwt = provider.jwt
        if jwt and "id_tokens" in jwt.model_fields_set and (jwt.secret or jwt.payload_secret):
            cause = (
                "`id_tokens` does nothing with a shared secret, whose tokens are never taken for ID tokens"
            )
            yield ("auth", index, "jwt", "id_tokens"), f"{cause}; remove it"
        if (
            provider.upstream
            and provider.upstream.headers
            and not settings.dialect.sessions.loads_user_as_service
        ):
            cause = f"the dialect {file.upstream.dialect} loads a user with the user's own credential alone"
            yield ("auth", index, "upstream", "headers"), f"{cause}; remove `headers`"


def _collection(written: CollectionSection, collection: Collection, settings: Settings) -> Warnings:
    name = collection.name
    if written.path:
        own = list_path(collection, settings.dialect)
        parts = tuple(part for part in written.path.split("/") if part)
        if len(parts) != len(own) or any(a != b for a, b in zip(parts, own, strict=True) if a[0] != "{"):
            cause = f"this dialect takes no `path`, and serves {name} at /{'/'.join(own)}"
            yield ("path",), f"{cause}; remove it"
    for key in ("write_only", "on_forbidden_field") if written.excluded else ():
        if getattr(written, key):
            cause = f"`{key}` does nothing on an excluded collection, which is open to everyone"
            yield (key,), f"{cause}; remove `excluded` and grant it to a role"
    if written.one_per_tenant and (collection.is_global or collection.is_tenant_itself):
        yield ("one_per_tenant",), f"a tenant can never have a second row of {name}; remove `one_per_tenant`"
    if written.upload and not (collection.conventions.file_fields or collection.public_files):
        yield ("upload",), "`upload` alone opens no download here; list the fields under `file_fields`"
    if written.own and name not in caller_collections(settings):
        cause = f"`self` does nothing, as no provider's callers live in {name}"
        yield ("self",), f"{cause}; give their provider `collection: {name}`"
