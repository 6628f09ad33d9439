"""The server that clients reach, and the client for the upstream."""
