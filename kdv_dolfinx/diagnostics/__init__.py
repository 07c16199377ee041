"""What watches a run: frames, invariants, and the checks behind its warnings."""
