"""A reply is a bare row or a bare list of rows. A page's total is in a header."""

from gateway.dialects.layout import NO_DOCUMENTS, Envelope, Layout
from gateway.errors import unexpected_reply
from gateway.messages import Reply
from gateway.policy.model.values import as_integer
from gateway.policy.plan import Plan
from gateway.policy.query.operation import Kind

ROW = Envelope((), holds=(dict,))
ROWS = Envelope((), holds=(list,))
_TOTAL = "X-Total-Count"


class TinyLayout(Layout):
    def envelope(self, plan: Plan, reply: Reply) -> Envelope:
        if reply.ok and plan.kind is not Kind.DELETE:
            return ROWS if plan.kind is Kind.LIST else ROW
        if reply.data != {}:  # json-server's answer to a delete, and its only error.
            raise unexpected_reply()
        return NO_DOCUMENTS

    def total(self, plan: Plan, reply: Reply) -> int | None:
        return as_integer(reply.headers.get(_TOTAL, ""))

    def recount(self, plan: Plan, reply: Reply, envelope: Envelope, removed: int) -> None:
        if total := self.total(plan, reply):
            reply.headers[_TOTAL] = str(max(0, total - removed))
