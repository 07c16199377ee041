#!/usr/bin/env bash
# Install the solvers that the benchmarks compare with. They get an environment of their own,
# because Dedalus is built against the system's MPI and DOLFINx's wheel brings another.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

python=.venv-peers/bin/python
if [[ ! -x $python ]]; then
    base=$(plain_python)
    "$base" -m venv .venv-peers
fi

echo "Installing sangkuriang and exponax" >&2
$python -m pip install --quiet sangkuriang-ideal-solver==0.0.11 exponax==0.2.0

# Debian's name for it comes first, since an active .venv has an mpicc too.
if ! mpicc=$(command -v mpicc.openmpi || command -v mpicc) ||
    ! "$mpicc" -fsyntax-only -x c - <<<'#include <fftw3-mpi.h>' 2>/dev/null; then
    die "Install MPI and FFTW for Dedalus (Debian: apt install libopenmpi-dev libfftw3{,-mpi}-dev)."
fi

# Dedalus's build insists on these, though mpicc knows where the files are.
prefix=$(dirname "$(dirname "$mpicc")")
export MPI_INCLUDE_PATH=${MPI_INCLUDE_PATH:-$prefix/include}
export MPI_LIBRARY_PATH=${MPI_LIBRARY_PATH:-$prefix/lib}
export FFTW_INCLUDE_PATH=${FFTW_INCLUDE_PATH:-$prefix/include}
export FFTW_LIBRARY_PATH=${FFTW_LIBRARY_PATH:-$prefix/lib}

echo "Building Dedalus, which takes a few minutes" >&2
CC=$mpicc $python -m pip install --quiet dedalus==3.0.5
OMP_NUM_THREADS=1 $python -c 'import dedalus.public, sangkuriang_ideal'
