"""Many runs: refinement studies and sweeps."""
