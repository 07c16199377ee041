"""The finite element discretisation. Only this package touches DOLFINx's internals."""
