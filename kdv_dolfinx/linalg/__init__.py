"""The direct solver for periodic band matrices."""
