"""What a write to a user, a tenant or a role means for roles and tokens."""
