"""A join that is closed to a role only because the file does not say which field it is the inverse of."""

from gateway.config.models import RoutesFile
from gateway.config.problems import Report, Warnings
from gateway.policy.model.fields import ALL_FIELDS
from gateway.policy.model.rules import Action
from gateway.policy.model.values import dotted
from gateway.settings import Settings


def warnings(file: RoutesFile, settings: Settings, report: Report) -> Warnings:
    policy = settings.policy
    for name, collection in policy.collections.items():
        for (join, target), inverses in collection.inverses.items():
            narrowed = [
                rule.origin.label
                for role in policy.roles.values()
                for rule in role.permissions.get(target, {}).get(Action.READ, ())
                if len({rule.fields.grants(path) for path in inverses}) > 1
                or (not inverses and rule.fields is not ALL_FIELDS)
            ]
            if narrowed:
                forms = " or ".join(f"{target}.{dotted(path)}" for path in inverses)
                advice = f"write {forms}" if forms else f"declare it under the `relations` of {target}"
                cause = (
                    f"the field of {target} that points back is in doubt, so {narrowed[0]} shows no rows here"
                )
                yield ("collections", name, "joins", dotted(join)), f"{cause}; {advice}"
