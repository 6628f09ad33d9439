"""Each user's assignments, kept in the process and in Redis."""
