"""The URLs of PostgreSQL and Redis, the clients for them, and the names of their faults."""
