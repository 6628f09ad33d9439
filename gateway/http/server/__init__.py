"""The HTTP server, the pipeline and the upstream client."""
