"""What a write would store, and what else it would change."""
