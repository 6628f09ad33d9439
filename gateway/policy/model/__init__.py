"""Conditions, fields, rules and the schema: what a routes file says, as values."""
