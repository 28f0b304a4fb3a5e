#!/usr/bin/env bash
# Runs a sweep of the quick study on a one-node Slurm, and compares it with a local run.
# The daemons keep everything in a scratch folder, and live in a network namespace that has only
# loopback. Run it as root with `make test-slurm`.
set -euo pipefail
cd "$(dirname "$0")/.."

if [ "${1:-}" != --isolated ]; then
    [ "$(id -u)" = 0 ] || { echo "This test starts Slurm's daemons, so it needs root." >&2; exit 1; }
    if ! hash munged slurmctld slurmd sbatch ip 2>/dev/null; then
        echo "First: apt-get install munge slurmctld slurmd slurm-client iproute2" >&2
        exit 1
    fi
    exec unshare --net bash "$PWD/tools/test_slurm.sh" --isolated
fi
ip link set lo up
# Slurm resolves names with AI_ADDRCONFIG, which ignores 127.0.0.1 but counts any other address.
ip address add 127.0.0.2/8 dev lo

scratch="$(mktemp -d)"
export SLURM_CONF="$scratch/slurm.conf"
daemons=()
stop() {
    status=$?
    if [ "${#daemons[@]}" = 3 ]; then
        timeout 20 scancel --partition test || true
        for _ in $(seq 20); do [ -n "$(timeout 5 squeue --noheader)" ] && sleep 1 || break; done
    fi
    [ "$status" = 0 ] || find "$scratch" -name "*.log" -size +0 -exec tail -n 20 {} +
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$scratch"
    echo "Stopped Slurm and munge."
}
trap stop EXIT

chmod 755 "$scratch"
mkdir "$scratch/state" "$scratch/spool"
(umask 077 && head -c 1024 /dev/urandom >"$scratch/munge.key")
cat >"$SLURM_CONF" <<CONF
ClusterName=commtopo
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$scratch/munge.socket
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc=$scratch/jobs.txt
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=8000
PartitionName=test Nodes=localhost Default=YES State=UP
CONF

# Snakemake's executor drops SLURM_CONF before it calls srun inside a job.
mkdir "$scratch/bin"
printf '#!/bin/sh\nSLURM_CONF="%s" exec "%s" "$@"\n' "$SLURM_CONF" "$(command -v srun)" \
    >"$scratch/bin/srun"
chmod +x "$scratch/bin/srun"
PATH="$scratch/bin:$PATH"

munged --foreground --socket "$scratch/munge.socket" --key-file "$scratch/munge.key" \
    --pid-file "$scratch/munged.pid" --seed-file "$scratch/munge.seed" >"$scratch/munged.log" 2>&1 &
daemons+=($!)
for _ in $(seq 50); do [ -S "$scratch/munge.socket" ] && break || sleep 0.2; done
slurmctld -D >"$scratch/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N localhost >"$scratch/slurmd.log" 2>&1 &
daemons+=($!)
for _ in $(seq 30); do [ "$(sinfo --noheader --format %t)" = idle ] && break || sleep 1; done
[ "$(sinfo --noheader --format %t)" = idle ]
echo "$(sinfo --version) is up, as one node on loopback."

{ cat config/quick.yaml && echo "sweep: {excitation.snr: [100, 1000]}"; } >"$scratch/config.yaml"
run() { timeout 1800 snakemake --configfile "$scratch/config.yaml" --directory "$scratch/$1" "${@:2}"; }
run cluster --profile profiles/slurm --slurm-init-seconds-before-status-checks 4 \
    >"$scratch/cluster.log" 2>&1
run local >"$scratch/local.log" 2>&1

jobs="$(find "$scratch/local/logs" -name '*.log' | wc -l)"
completed="$(grep -c JobState=COMPLETED "$scratch/jobs.txt")"
echo "Slurm completed $completed jobs; the local run had $jobs."
[ "$completed" = "$jobs" ]
for folder in data results provenance; do
    diff --recursive "$scratch/local/$folder" "$scratch/cluster/$folder"
done
echo "All $(find "$scratch"/local/{data,results} -type f | wc -l) files are byte-identical."
