"""The HTTP client for the upstream, and the bounds on what is in flight."""
