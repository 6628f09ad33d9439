"""Locks that make the check and the write of a row one step."""
