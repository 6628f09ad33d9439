"""Which tokens have ended, and how every replica learns of it."""
