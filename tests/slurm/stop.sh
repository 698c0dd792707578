#!/usr/bin/env bash
# End the jobs and daemons of the Slurm that start.sh started, and remove its files.
set -euo pipefail
state=/run/smeltsim-slurm
export SLURM_CONF=$state/slurm.conf

# A process number may have gone to another program since it was written down.
is_running() {
    [ -s "$state/$1.pid" ] && [[ $(cat "/proc/$(cat "$state/$1.pid" 2>/dev/null)/stat" 2>/dev/null) == *" ($1) "[!Z]* ]]
}

has_jobs() {
    [ -n "$(timeout 10 squeue --noheader)" ]
}

wait_while() {
    for _ in $(seq 100); do
        "$@" || return 0
        sleep 0.1
    done
    return 1
}

if is_running slurmctld; then
    timeout 10 scancel --partition=main || true
    wait_while has_jobs || echo "Some Slurm jobs did not end." >&2
fi
for daemon in slurmd slurmctld munged; do
    if is_running $daemon; then
        pid=$(<"$state/$daemon.pid")
        kill "$pid"
        wait_while is_running $daemon || kill -9 "$pid"
    fi
done
rm -rf "$state"
