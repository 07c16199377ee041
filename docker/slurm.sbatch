#!/usr/bin/env bash
# A job under Slurm. Activate the environment, then:
#   sbatch docker/slurm.sbatch [OUTPUT [ARGUMENTS OF kdv-dolfinx]]
# If the time runs out, submit it again: it goes on from its checkpoints.
#SBATCH --job-name=kdv
#SBATCH --ntasks=6
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
set -euo pipefail

output=${1:-results/two-soliton-study} # every node must see this folder
if [[ -f $output/job.json ]]; then
    job=(resume "$output")
elif (($# > 1)); then
    job=("${@:2}" --output "$output")
else
    job=(study two-soliton --output "$output")
fi

# How srun must speak to the MPI that DOLFINx was built with.
protocol=$(python -c '
import mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
print("pmix" if MPI.get_vendor()[0] == "Open MPI" else "pmi2")')

# Slurm signals the ranks that srun started. With "B:" in --signal it would signal this script alone.
srun --mpi="${SLURM_MPI_TYPE:-$protocol}" python -m kdv_dolfinx "${job[@]}"
