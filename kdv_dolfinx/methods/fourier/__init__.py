"""The Fourier basis as a `Method`: its plans, its costs and its integrator."""
