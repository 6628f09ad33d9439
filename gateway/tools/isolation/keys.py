"""The keys outside the rules that open a way across."""

from collections.abc import Iterator, Sequence

from gateway.config.problems import Location
from gateway.config.warnings import rendering
from gateway.config.warnings.routes import list_path
from gateway.policy.model.conditions import NO_ROWS, exists, implies
from gateway.policy.model.describe import describe_path, describe_rows, listed
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection, resolve
from gateway.routes import Route
from gateway.tools.isolation.holders import Holder, is_full_admin
from gateway.tools.isolation.ownership import Ownership
from gateway.tools.isolation.ways import ANYONE, MEMBER, ROW, Example, Way, download_for, request_for
from gateway.tools.loading import PolicyFile

_LISTS = "it lists rows of tenant B"


def line(file: PolicyFile, at: Location) -> str:
    return f"{file.report.file}:{file.report.line(at)}"


def collection_ways(file: PolicyFile, collection: Collection, ownership: Ownership) -> Iterator[Way]:
    """Each lets the collection's rows be read across."""
    name, settings, at = collection.name, file.settings, ("collections", collection.name)
    listing = request_for(Action.READ, collection, settings)
    is_used = name in ownership.owned or bool(ownership.users_of(collection))
    if collection.shadow and is_used:
        key = (*at, "mode") if (*at, "mode") in file.report.lines else ("mode",)
        words = f"{name} is in shadow mode, so nothing is enforced on it"
        yield Way(f"shadow:{name}", line(file, key), words, Example(ANYONE, listing, _LISTS))
    if collection.excluded and is_used:
        words = f"{name} is linked with tenants' rows, and open to everyone for reading and writing"
        example = Example(
            ANYONE, request_for(Action.UPDATE, collection, settings), f"tenant B uses row {ROW}"
        )
        yield Way(f"excluded:{name}", line(file, (*at, "excluded")), words, example)
    if collection.tenant is None:
        return
    if collection.shared is not NO_ROWS and not implies(collection.shared, exists(collection.tenant, False)):
        words = f"readers in any tenant may read {name}: {describe_rows(collection.shared)}"
        yield Way(f"shared:{name}", line(file, (*at, "shared")), words, Example(MEMBER, listing, _LISTS))
    parent, path = resolve(ownership.schema, collection, collection.tenant)
    if parent is not collection and parent.tenant != path:
        words = (
            f"{name} takes its tenant from {describe_path(path)} of {parent.name}, which is not the `tenant` "
            "there, so no tenant check guards a change of it"
        )
        note = f"the body sets {describe_path(path)} to another tenant"
        example = Example(MEMBER, request_for(Action.UPDATE, parent, settings), note)
        yield Way(f"tenant:{name}", line(file, (*at, "tenant")), words, example)
    if others := [each.tenant for each in collection.membership_sources if each.tenant != collection.tenant]:
        words = f"a row of {name} gives a seat in {describe_path(others[0])}, which is not its `tenant`"
        example = Example(MEMBER, request_for(Action.DELETE, collection, settings), f"{ROW} is a seat in B")
        yield Way(f"tenant:{name}", line(file, (*at, "tenant")), words, example)


def other_ways(file: PolicyFile, holders: Sequence[Holder], ownership: Ownership) -> Iterator[Way]:
    settings = file.settings
    first = next(each for each in ownership.schema.values() if each.tenant)
    listing = request_for(Action.READ, first, settings)
    for holder in filter(is_full_admin, holders):
        name = holder.role.name
        words = f"{name} is a full admin: held outside a membership, it may do anything in every tenant"
        at = line(file, ("roles", name, "admin" if holder.role.admin is True else "inherits"))
        yield Way(f"admin:{name}", at, words, Example(holder.caller, listing, _LISTS))
    for name, collection in ownership.schema.items():
        if collection.public_files and (name in ownership.owned or ownership.users_of(collection)):
            example = Example(ANYONE, download_for(collection, settings), "it is a file of tenant B")
            at = line(file, ("collections", name, "files"))
            yield Way(
                f"files:{name}", at, f"whoever knows its address may download a file of {name}", example
            )
        if collection.client_ids and collection.has_owners and _has_tenants_in_credentials(file):
            words = f"whoever creates {name} chooses the id, and owns a tenant that has no rows yet"
            request = request_for(Action.CREATE, collection, settings)
            example = Example(MEMBER, request, "the id is one that tenant B's credentials name")
            yield Way(f"client-ids:{name}", line(file, ("collections", name, "client_ids")), words, example)
    for role, collection, key in rendering.writers(settings):
        if collection.tenant:
            words = (
                f"{role} may write a block into {collection.name} that renders every tenant's published rows"
            )
            request = request_for(Action.UPDATE, collection, settings)
            example = Example(f"{role} in tenant A", request, "the body holds a Latest Posts block")
            yield Way(f"rendering:{role}.{collection.name}", line(file, key), words, example)
    for index, name in enumerate(file.values["upstream"].get("params", ())):
        if name not in settings.dialect.reserved_params:
            words = f"the query parameter {name} goes upstream unjudged"
            example = Example(MEMBER, f"{listing}?{name}=B", "only the CMS knows what it does")
            yield Way(f"param:{name}", line(file, ("upstream", "params", index)), words, example)
    for route in settings.routes:
        if why := _unchecked(route, file, holders):
            yield Way(f"route:{route.label}", file.place(route.origin), why, _route_example(route))


def _unchecked(route: Route, file: PolicyFile, holders: Sequence[Holder]) -> str | None:
    allow, settings = route.allow, file.settings
    if isinstance(allow, tuple):
        admitted = [each for each in holders if any(held.name in allow for held in each.role.lineage)]
        # A store's roles can be assigned in a tenant under their own name.
        if all(map(is_full_admin, admitted)) and not _has_memberships(file):
            return None
    if route.action is None:
        return "the route checks no row, and its reply is not pruned"
    rows = list_path(settings.policy.collections[route.collection or ""], settings.dialect)
    # Every other action is checked on the row {id}, and the collection's own create is judged as usual.
    if route.action is Action.CREATE and (route.method, route.pattern) != ("POST", rows):
        return "the route's body is not judged, so it may name any tenant"
    return None


def _has_memberships(file: PolicyFile) -> bool:
    providers = file.values.get("auth", ())
    return bool(file.values.get("role_sources")) or any(
        each.get("memberships") or "api_key" in each for each in providers
    )


def _has_tenants_in_credentials(file: PolicyFile) -> bool:
    return any(each.keys() & {"tenant", "memberships", "api_key"} for each in file.values.get("auth", ()))


def _route_example(route: Route) -> Example:
    path = "/".join(part if isinstance(part, str) else ROW for part in route.pattern)
    caller = ANYONE if route.allow == "public" else MEMBER
    if isinstance(route.allow, tuple):
        caller = f"{listed(route.allow, 'or')} in tenant A"
    method = "GET" if route.method == "*" else route.method
    return Example(caller, f"{method} /{path}", "only the CMS knows which tenants it touches")
