"""From `auth` as it is written to providers, and to the identity fields that they imply."""

from collections.abc import Iterable
from dataclasses import replace

from gateway.config.models import RoutesFile
from gateway.config.problems import Location, Report, did_you_mean
from gateway.config.provider_models import ApiKeySection, JwtSection, ProviderSection
from gateway.identity.api_keys import ApiKey, ApiKeyProvider
from gateway.identity.claims import ClaimMapping, MembershipClaims
from gateway.identity.jwks import JwksProvider
from gateway.identity.jwt import Expectations, JwtProvider
from gateway.identity.key_set import COOLDOWN, KeySet, is_web_url
from gateway.identity.keys import PUBLIC_ALGORITHMS, payload_key, public_key, shared_key
from gateway.identity.provider import Provider
from gateway.identity.upstream import UpstreamProvider
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Path, starts_with

MAX_LEEWAY = 300

KINDS = ("jwt", "upstream", "api_key")
_KEYS = {"payload_secret": payload_key, "secret": shared_key, "public_key": public_key}
_CLAIM_KEYS = ("require", "collection", "user", "roles", "roles_as", "id_case", "tenant", "memberships")
_TAKEN_HEADERS = ("authorization", "cookie", "host", "origin", "content-type", "content-length")


def _jwt(written: JwtSection, mapping: ClaimMapping, at: Location, report: Report) -> Provider | None:
    sources = (*_KEYS, "jwks_url")
    given = [name for name in sources if getattr(written, name) is not None]
    if len(given) > 1 or not (given or written.issuer):
        report.add(at, f"give exactly one of: {', '.join(sources)}; or an issuer alone")
        return None
    if written.leeway > MAX_LEEWAY:
        report.add((*at, "leeway"), f"the leeway can be at most {MAX_LEEWAY}s")
    source = given[0] if given else "issuer"
    # A CMS signs whatever fields its users have, and one may bear the name of an ID token's claim.
    id_tokens = written.id_tokens or source in ("payload_secret", "secret")
    expected = Expectations(
        written.issuer, written.audience or (), written.leeway, id_tokens, written.bound_tokens
    )
    if source not in _KEYS:
        key_set = _key_set(written, source, mapping.provider, at, report)
        return JwksProvider(key_set, mapping, expected, written.algorithms or ())
    for name in sorted(written.model_fields_set & {"keys_refresh", "keys_max_age"}):
        report.add((*at, name), f"this is for published keys, and has no effect with {source}")
    try:
        key = _KEYS[source](getattr(written, source))
    except ValueError as error:
        report.add((*at, source), str(error))
        return None
    if not set(written.algorithms or ()) <= set(key.algorithms):
        report.add((*at, "algorithms"), f"this key can only verify {', '.join(key.algorithms)}")
    return JwtProvider(key, mapping, expected, written.algorithms or ())


def _key_set(written: JwtSection, source: str, name: str, at: Location, report: Report) -> KeySet:
    if not is_web_url(getattr(written, source)):
        report.add((*at, source), "expected an http or https URL, with no user or password")
    if not set(written.algorithms or ()) <= set(PUBLIC_ALGORITHMS):
        report.add((*at, "algorithms"), f"published keys can only verify {', '.join(PUBLIC_ALGORITHMS)}")
    if written.keys_refresh < COOLDOWN:
        report.add((*at, "keys_refresh"), f"must be at least {COOLDOWN:g}s")
    elif written.keys_max_age <= written.keys_refresh:
        report.add(at, f"keys_max_age must be longer than keys_refresh ({written.keys_refresh:g}s)")
    return KeySet(name, written.jwks_url, written.issuer, written.keys_refresh, written.keys_max_age)


def compile_providers(
    file: RoutesFile, schema: Schema, report: Report
) -> tuple[tuple[Provider, ...], dict[str, Collection]]:
    """The providers, and the schema with the identity fields of their collections filled in."""
    providers: list[Provider] = []
    guarded = dict(schema)
    names: set[str] = set()
    for index, written in enumerate(file.auth):
        at = ("auth", index)
        _check_references(written, file, at, report)
        kinds = [kind for kind in KINDS if getattr(written, kind) is not None]
        if len(kinds) != 1:
            report.add(at, f"a provider needs exactly one of: {', '.join(KINDS)}")
            continue
        name = written.name or (kinds[0] if kinds[0] not in names else f"{kinds[0]}-{index + 1}")
        if name in names:
            report.add((*at, "name"), f"another provider is already named {name!r}")
        names.add(name)
        mapping = _mapping(name, written, schema)
        if written.upstream and not written.collection and len(_id_fields(written, schema)) != 1:
            report.add(at, "give the `collection` whose users the upstream checks")
        if written.api_key:
            _check_keys(written.api_key, file, (*at, "api_key"), report)
            for key in (key for key in _CLAIM_KEYS if key in written.model_fields_set):
                report.add((*at, key), "an API key has no claims; give each key its tenant and roles")
            keys = [ApiKey(k.name, k.sha256, k.tenant, tuple(k.roles), k.write) for k in written.api_key.keys]
            providers.append(ApiKeyProvider(mapping, written.api_key.header, keys))
        elif written.upstream:
            providers.append(UpstreamProvider(mapping, written.upstream.ttl, written.upstream.headers))
        elif written.jwt and (provider := _jwt(written.jwt, mapping, (*at, "jwt"), report)):
            providers.append(provider)
        _check_forms(written, file, at, report)
        if providers and written.token_header:
            providers[-1].token_header = written.token_header
        for home in homes(mapping, schema):
            guarded[home] = _with_identity(guarded[home], mapping, at, report)
    return tuple(providers), guarded


def _check_references(written: ProviderSection, file: RoutesFile, at: Location, report: Report) -> None:
    if (name := written.collection) is not None:
        if name not in file.collections:
            hint = did_you_mean(name, file.collections) or "; list it under `collections`"
            report.add((*at, "collection"), f"unknown collection {name!r}{hint}")
        elif file.collections[name].excluded:
            report.add((*at, "collection"), f"{name!r} is excluded, so its users could edit their own roles")
    report.unknown_roles((*at, "grant"), written.grant, file.roles)


def _check_forms(written: ProviderSection, file: RoutesFile, at: Location, report: Report) -> None:
    if header := written.token_header:
        others = (file.tenancy.select.header, *(each.api_key.header for each in file.auth if each.api_key))
        if written.api_key:
            report.add((*at, "token_header"), "an API key comes in `api_key.header`")
        elif header.lower() in (*_TAKEN_HEADERS, *(name.lower() for name in others if name)):
            report.add(
                (*at, "token_header"), "this header has another use; choose one such as X-Access-Token"
            )
    if written.roles_as == "names":
        return
    jwt = written.jwt
    if not written.roles:
        report.add((*at, "roles_as"), "name the claim under `roles`")
    elif written.upstream or (jwt and (jwt.payload_secret or (jwt.secret and written.collection))):
        # No filter on such a field finds the full admins, whom a tenant's admin must not edit.
        report.add((*at, "roles_as"), "a field of the CMS's users must hold role names; use `memberships`")


def _check_keys(written: ApiKeySection, file: RoutesFile, at: Location, report: Report) -> None:
    if written.header.lower() in (*_TAKEN_HEADERS, (file.tenancy.select.header or "").lower()):
        report.add((*at, "header"), "this header has another use; choose one such as X-API-Key")
    digests = set()
    for index, key in enumerate(written.keys):
        here = (*at, "keys", index)
        if key.tenant is None and file.has_tenants:
            report.add(here, "a key needs the `tenant` that it is bound to")
        if key.sha256 in digests:
            report.add((*here, "sha256"), "this key is listed twice")
        digests.add(key.sha256)
        report.unknown_roles((*here, "roles"), key.roles, file.roles)


def _mapping(name: str, written: ProviderSection, schema: Schema) -> ClaimMapping:
    # One Payload secret signs for every auth collection, and its tokens have no `sub`.
    from_payload = written.jwt is not None and written.jwt.payload_secret is not None
    from_cms = written.upstream is not None
    cms_id = min(_id_fields(written, schema), default="id")
    rows = written.memberships
    return ClaimMapping(
        provider=name,
        user=written.user or (cms_id if from_cms else "id" if from_payload else "sub",),
        collection=written.collection,
        require=written.require,
        roles=written.roles,
        roles_as=written.roles_as,
        id_case=written.id_case,
        tenant=written.tenant,
        memberships=MembershipClaims(rows.rows, rows.tenant, rows.roles) if rows else None,
        grant=tuple(written.grant),
        collection_claim="collection" if from_payload or (from_cms and not written.collection) else None,
        unguarded=frozenset(collection.name for collection in schema.values() if not collection.auth),
    )


def _id_fields(written: ProviderSection, schema: Schema) -> set[str]:
    named = written.collection
    return {c.conventions.id_field for c in schema.values() if (c.name == named if named else c.auth)}


def homes(mapping: ClaimMapping, schema: Schema) -> list[str]:
    """The collections whose rows this provider's claims are made from."""
    if mapping.collection is not None:
        return [mapping.collection] if mapping.collection in schema else []
    return [name for name, collection in schema.items() if collection.auth and mapping.collection_claim]


def _with_identity(collection: Collection, mapping: ClaimMapping, at: Location, report: Report) -> Collection:
    memberships = collection.memberships
    if mapping.memberships:
        named = mapping.memberships.rows, mapping.memberships.tenant
        if memberships not in (None, named):
            report.add((*at, "memberships"), f"another provider reads other memberships of {collection.name}")
        memberships = named
    rows = memberships[0] if memberships else None
    tenant = rows if rows and starts_with(collection.tenant or (), rows) else collection.tenant
    fixed = ((collection.conventions.id_field,), ("collection",))
    selectors = [*((key,) for key in mapping.require), mapping.user, tenant]
    return replace(
        collection,
        identity_fields=_distinct(
            [
                *collection.identity_fields,
                mapping.roles,
                mapping.tenant,
                rows,
                *(path for path in selectors if path not in fixed),
            ]
        ),
        role_fields=_distinct([*collection.role_fields, mapping.roles]),
        memberships=memberships,
    )


def _distinct(paths: Iterable[Path | None]) -> tuple[Path, ...]:
    return tuple(dict.fromkeys(path for path in paths if path))
