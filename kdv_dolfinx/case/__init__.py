"""A case: the tables that a user states, checked."""
