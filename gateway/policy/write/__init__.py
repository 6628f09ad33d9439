"""Judges a write against the stored rows: what goes upstream, what is stripped, what is refused."""
