"""Finite elements as a `Method`: its plans, its adaptive meshes and its integrator."""
