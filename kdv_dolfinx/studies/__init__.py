"""Many runs: refinement studies, sweeps and ensembles."""
