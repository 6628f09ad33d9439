"""The HTTP server: it reads requests, hands them to the pipeline and writes the responses."""
