"""The stored formats of a result folder."""
