"""The old home of the plan, for code that does not yet tell `Plan` from `AuthorizedPlan`."""

from gateway.policy.query.planner import AuthorizedPlan, admit, make_plan, moves_to_trash

Plan = AuthorizedPlan

__all__ = ["Plan", "admit", "make_plan", "moves_to_trash"]
