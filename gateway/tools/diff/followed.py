"""A rule with `$can` changes with the permission that it follows, though its own text is the same."""

from collections.abc import Iterator

from gateway.policy.model.dependencies import needs_of
from gateway.tools.diff.changes import Change, Effect
from gateway.tools.loading import PolicyFile


def followed_changes(new: PolicyFile, changes: list[Change]) -> Iterator[Change]:
    policy = new.settings.policy
    rules = [
        (name, *each)
        for name, role in policy.roles.items()
        for each in needs_of(role.permissions, policy.collections)
    ]
    waiting = list(dict.fromkeys((change.subject, change.effect is Effect.NARROWER) for change in changes))
    for subject, is_loss in waiting:  # It grows, along a chain of `$can`.
        for who, permission, rule, needs in rules:
            if subject in map(str, needs):
                effect, verb = (Effect.NARROWER, "lose") if is_loss else (Effect.UNPROVEN, "gain")
                words = f"may {verb} rows through $can, as {subject} changes"
                yield Change(who, effect, str(permission), words, new.place(rule.origin))
                if (str(permission), is_loss) not in waiting:
                    waiting.append((str(permission), is_loss))
