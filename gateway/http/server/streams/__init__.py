"""Live updates: each client's stream of events, and the requests that steer it."""
