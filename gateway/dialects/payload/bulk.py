"""A restricted caller's bulk write goes to Payload row by row. This makes one bulk reply of the answers."""

from collections.abc import Sequence

from gateway.errors import unexpected_reply
from gateway.messages import Reply
from gateway.policy.model.values import Row
from gateway.policy.query.operation import Kind
from gateway.policy.query.plan import Plan


def merge_replies(plans: Sequence[Plan], replies: Sequence[Reply]) -> Reply:
    """A plan without an id has matched no row, and its reply only lends its headers."""
    if any(type(reply.data) is not dict for reply in replies):
        raise unexpected_reply()
    if all(reply.status in (401, 403) for reply in replies):
        return replies[0]
    docs, errors = [], []
    for plan, reply in zip(plans, replies, strict=True):
        if plan.id is None or reply.status == 404:
            continue
        if not reply.ok:
            errors.append({"id": plan.id, "isPublic": reply.status < 500, "message": _message(reply.data)})
        elif type(doc := reply.data.get("doc")) is dict:
            docs.append(doc)
        else:
            raise unexpected_reply()
    verb = "update" if plans[0].kind is Kind.BULK_UPDATE else "delete"
    label = plans[0].collection.name.replace("-", " ").title()
    message = f"{verb.title()}d {len(docs)} {label} successfully."
    if errors:
        message = f"Unable to {verb} {len(errors)} out of {len(docs) + len(errors)} {label}."
    data = {"docs": docs, "errors": errors, "message": message}
    return Reply(400 if errors else 200, replies[-1].headers, data, b"".join(reply.raw for reply in replies))


def _message(failure: Row) -> str:
    errors = failure.get("errors")
    first = errors[0] if type(errors) is list and errors else None
    message = first.get("message") if type(first) is dict else None
    return message if type(message) is str else "Something went wrong."
