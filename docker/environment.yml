# FEniCS's own build of DOLFINx, with all that kdv-dolfinx and its tests need. `make` and the
# container create this environment without conda; docs/install.md shows how to do so with it.
name: kdv-dolfinx
channels:
  - conda-forge
dependencies:
  - python=3.12
  - pip
  - fenics-dolfinx=0.11.0
  - petsc 3.25.* real_*
  - petsc4py=3.25
  - mpich=5.0
  - mpi4py=4.1
  - fftw=3.3
  - c-compiler=2.0
  - cffi=2.1
  - h5py=3.16
  - matplotlib-base=3.11
  # The builds for any Python clash with petsc4py's over Cython's shared types.
  - netcdf4 1.7.* *py312*
  - numpy=2.5
  - openpyxl=3.1
  - scipy=1.18
  - setuptools=84
  - threadpoolctl=3.7
  - tqdm=4.70
  - xarray=2026.9
  # For the tests
  - ipykernel=7.4
  - nbclient=0.11
  - pytest=9.1
  - pytest-xdist=3.8
