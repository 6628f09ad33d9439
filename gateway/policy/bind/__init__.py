"""Binds the rules to one caller: that caller's permissions."""
