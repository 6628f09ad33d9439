"""Carries a plan out through a dialect: look-ups, write checks, pruning. It knows no HTTP server."""
