"""One run, from a case to a result."""
