#!/usr/bin/env bash
# Run docker/slurm.sbatch on a one-node Slurm cluster of its own, which listens on loopback.
# Usage, as root: test-slurm.sh VENV...
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

((EUID == 0)) || die "Run this as root: slurmd needs it."
PATH=$PATH:/usr/sbin
for program in munged slurmctld slurmd sbatch ip; do
    command -v $program >/dev/null ||
        die "Install Slurm (Debian: apt install slurmctld slurmd slurm-client munge libpmix-dev" \
            "iproute2)."
done
# A network of its own has loopback alone, and no ports that a real cluster might be using.
[[ -n ${IN_OWN_NETWORK:-} ]] || IN_OWN_NETWORK=1 exec unshare --net bash scripts/test-slurm.sh "$@"
ip link set lo up
ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, getaddrinfo believes that IPv4 is off

checkout=$PWD work=$(mktemp -d) host=$(hostname -s) daemons=()
wait_for_jobs() {
    local deadline=$((SECONDS + $1))
    while [[ -n $(timeout 5 squeue --noheader) ]]; do
        ((SECONDS < deadline)) || return
        sleep 1
    done
}
clean_up() {
    timeout 20 scancel --quiet --user root || true
    wait_for_jobs 30 || true
    kill "${daemons[@]}" || true
    wait
    rm -rf "$work"
}
export SLURM_CONF=$work/slurm.conf
trap clean_up EXIT
cd "$work"
chmod 755 .
mkdir state spool
cat >slurm.conf <<CONF
ClusterName=kdv
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=127.0.0.1 CPUs=16
PartitionName=all Nodes=ALL Default=YES
CONF
mungekey --create --keyfile munge.key
munged --foreground --key-file munge.key --socket "$work/munge.socket" --pid-file munge.pid \
    --seed-file munge.seed &>munged.log &
daemons+=($!)
for _ in {1..50}; do [[ -S munge.socket ]] || sleep 0.1; done
for daemon in slurmctld slurmd; do
    $daemon -D &>$daemon.log &
    daemons+=($!)
done
timeout 120 srun true 2>/dev/null || die "The cluster did not start: $(tail ./*.log)"

export OMPI_MCA_btl=self,sm OMPI_MCA_pml=ob1
common=(one-soliton --no-plot --set time.end=1)
declare -A jobs=([run]="--set domain.cells=128 --set parallel.split=true" [study]="--cells 64 128")

# Submit every job in every environment, with the folder $1 first on PATH, and wait for them.
submit_all() {
    for venv in "${venvs[@]}"; do
        for job in "${!jobs[@]}"; do
            # shellcheck disable=SC2086  # the flags are words
            PATH=$work/$1$venv:$checkout/$venv/bin:$PATH sbatch --quiet --ntasks 2 --time 3 \
                --output "$job$venv.log" "$checkout/docker/slurm.sbatch" "$job$venv" \
                "$job" "${common[@]}" ${jobs[$job]}
        done
    done
    wait_for_jobs 300 || die "The jobs did not end: $(tail ./*.venv*.log)"
}

venvs=("$@")
for venv in "${venvs[@]}"; do
    python=$checkout/$venv/bin/python
    echo "Starting ranks of $venv rightly and wrongly" >&2
    for protocol in none pmi2 pmix; do
        timeout 300 srun --mpi=$protocol --ntasks 2 "$python" -m kdv_dolfinx doctor &>$protocol.log ||
            true
    done
    right=$(sed -nE 's/^error: .* Use srun --mpi=(pmi.),.*/\1/p' none.log)
    [[ $right == pmi? ]] || die "A plain srun was not refused once: $(<none.log)"
    grep -q "^tiny solve .* on 2 rank" "$right.log" || die "--mpi=$right failed: $(<"$right.log")"
    [[ $(cat pmi?.log | grep -c "^error: .*--mpi=$right") == 1 ]] ||
        die "The wrong --mpi was not refused once: $(cat pmi?.log)"

    for job in "${!jobs[@]}"; do
        # shellcheck disable=SC2086
        "$python" -m kdv_dolfinx "$job" "${common[@]}" ${jobs[$job]} --output "whole-$job$venv" &>/dev/null
    done
    # This python waits after 5 steps until it is told to stop, so the limit comes on any machine.
    mkdir "held$venv"
    PYTHONPATH=$checkout/tests "$python" -c 'import processes; print(processes.HELD)' >held.py
    cat >"held$venv/python" <<SHIM
#!/usr/bin/env bash
[[ \$1 != -m ]] || set -- $work/held.py 5 "\${@:3}"
exec "$python" "\$@"
SHIM
    chmod +x "held$venv/python"
done

echo "Waiting for the time limit" >&2
submit_all held
for log in {run,study}.venv*.log; do
    grep -q "^error: A signal stopped .* kdv-dolfinx resume" "$log" || die "$log: $(<"$log")"
    [[ -n $(find "${log%.log}" -name checkpoint.npz) ]] || die "No checkpoint: $(<"$log")"
done

echo "Submitting again" >&2
submit_all plain
for log in {run,study}.venv*.log; do
    grep -q '"ranks": 2' "${log%.log}/summary.json" || die "Not finished on 2 ranks: $(<"$log")"
done
"$python" - whole-run* whole-study*/levels/* <<'CHECK'
import sys

import kdv_dolfinx

for folder in sys.argv[1:]:
    whole, resumed = map(kdv_dolfinx.load, (folder, folder.removeprefix("whole-")))
    difference = abs(whole.u - resumed.u).max()
    print(f"{resumed.folder}, {resumed.summary['versions']['mpi']}: differs by {difference:.1e}")
    assert resumed.summary["status"] == "done" and difference < 1e-9
CHECK
echo "Passed: $*" >&2
