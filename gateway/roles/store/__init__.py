"""The role store: roles and members in SQL, and what may be saved there."""
