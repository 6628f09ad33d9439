"""Judges a delete."""

from collections.abc import Sequence

from gateway.errors import Reason, Refusal
from gateway.policy.facts import Stored
from gateway.policy.model.rules import Action
from gateway.policy.model.values import Id, Path, dotted
from gateway.policy.query.operation import Stage, View
from gateway.policy.write.authorizer import Write, WriteAuthorizer
from gateway.policy.write.referrers import points_at

Referrers = tuple[tuple[str, Path], ...]


class DeleteAuthorizer(WriteAuthorizer):
    def delete(self, stored: Stored) -> Write:
        """`check_references` completes the verdict."""
        readable = self.readable(stored)
        return Write(None, stored.live, self.allowed(Action.DELETE, stored), readable=readable)

    def check_references(self, rows: Sequence[Stored]) -> None:
        """In each of a row's tenants, one matching rule must have no objection."""
        batches: dict[frozenset[Referrers], dict[Id, None]] = {}
        for stored in rows:
            rules = self.allowed(Action.DELETE, stored)
            for tenant in self.tenants(stored.states):
                choices = frozenset(rule.unless_referenced_by for rule in rules if rule.covers(tenant))
                if () not in choices and stored.key is not None:
                    batches.setdefault(choices, {})[stored.key] = None
        for choices, keys in batches.items():
            blocking = [self._referrers(referrers, list(keys)) for referrers in sorted(choices)]
            if all(blocking):
                names = ", ".join(blocking[0])
                raise Refusal(Reason.STILL_REFERENCED, f"A row still points here through {names}.")

    def _referrers(self, referrers: Referrers, keys: list[Id]) -> list[str]:
        found = []
        for name, path in referrers:
            source = self.permissions.policy.collections[name]
            stages = (Stage.LIVE, Stage.DRAFT) if source.drafts else (Stage.LIVE,)
            views = [View(stage, trash=True) for stage in stages]
            if True in [
                points_at(source, path, view, self.collection.name, keys, self.facts) for view in views
            ]:
                found.append(f"{name}.{dotted(path)}")
        return found
