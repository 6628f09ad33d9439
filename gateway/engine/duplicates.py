"""A duplicate is whole or refused: it never loses a translation or a file in silence."""

from gateway.engine.fact_loader import FactLoader
from gateway.errors import Reason, Refusal
from gateway.policy.facts import WITH_TRASH, Stored
from gateway.policy.query.operation import ALL_LOCALES, Stage, View
from gateway.policy.query.planner import AuthorizedPlan
from gateway.policy.write.authorizer import Write, WriteAuthorizer
from gateway.policy.write.translations import require_one_locale


async def require_whole(
    authorizer: WriteAuthorizer, source: Stored, write: Write, exact: bool, loader: FactLoader
) -> None:
    """`exact`: the upstream makes the copy. Otherwise the gateway sends `write.body` as a create."""
    plan, collection = authorizer.plan, authorizer.collection
    changes = (write.body or {}).keys() - {collection.conventions.status_field}
    # A create has no file, and the upstream's own copy of an upload ignores the body.
    if collection.upload and (changes or not exact):
        message = "An upload can be duplicated only whole and unchanged, which your rules or body prevent."
        raise Refusal(Reason.UNSUPPORTED, f"{message} Upload the file anew.")
    if exact or not collection.conventions.localized_fields:
        return
    if plan.view.locale == ALL_LOCALES:
        authorizer.normalised(
            write.body or {}, write.rules
        )  # Refuses groups whose fields cannot be judged so.
    else:
        await loader.resolve(lambda: _check_locales(plan, source, loader))


def _check_locales(plan: AuthorizedPlan, source: Stored, loader: FactLoader) -> None:
    facts, scope = loader.facts, plan.permissions.scope(plan.collection, plan.view)
    for row in reversed(source.states):
        readable = scope.fields_on(row, facts, WITH_TRASH)
        if readable is not None:
            stage = Stage.LIVE if row is source.live else Stage.DRAFT
            whole = facts.row(plan.collection, View(stage, trash=True, locale=ALL_LOCALES), source.key)
            if whole is not None:
                require_one_locale(whole, row, readable, plan.operation.selected_locales)
            return
