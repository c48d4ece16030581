#!/bin/bash
# Solve a case across two hosts on this machine, and compare the score with that of a local run.
#
#     scripts/two_hosts.sh [CASE]
#
# Each host has its own network namespace, name, IPC, /dev/shm and view of the files. A veth pair joins them.
# The workers' host sees neither the case nor the run folder. Needs root, iproute2, and MPICH's mpiexec.
set -euo pipefail

# mpiexec calls this script in place of ssh, as: -x HOST COMMAND...
if [[ ${1:-} == -x ]]; then
    host=$2
    shift 2
    exec ip netns exec "$host" unshare --uts --ipc --mount bash -ec '
        hostname "$1"
        mount -t tmpfs none /dev/shm
        if [[ $1 == *-workers ]]; then mount -t tmpfs none "$TWO_HOSTS_FILES"; fi
        eval "$2"' host "$host" "$*"
fi

script=$(realpath "$0")
case_folder=${1:-$(dirname "$script")/../data/ieee14}
master=scacopf-$$-master
workers=scacopf-$$-workers
network=192.0.2
scratch=$(mktemp -d)
export TWO_HOSTS_FILES=$scratch/files

clean_up() {
    for host in "$master" "$workers"; do
        ip netns pids "$host" 2>/dev/null | xargs --no-run-if-empty kill -9 2>/dev/null || true
        ip netns delete "$host" 2>/dev/null || true
    done
    rm -rf "$scratch"
}
trap clean_up EXIT

mkdir "$TWO_HOSTS_FILES"
cp -rL "$case_folder" "$TWO_HOSTS_FILES/case"
cd "$scratch"

ip netns add "$master"
ip netns add "$workers"
ip -n "$master" link add wire type veth peer name wire netns "$workers"
ip -n "$master" address add "$network.1/24" dev wire
ip -n "$workers" address add "$network.2/24" dev wire
for host in "$master" "$workers"; do
    ip -n "$host" link set lo up
    ip -n "$host" link set wire up
done

# Rank 0 on one host, and two workers on the other. Only TCP may pass between them.
across() {
    FI_PROVIDER=tcp UCX_TLS=tcp,self MPIEXEC_TIMEOUT=${MPIEXEC_TIMEOUT:-600} ip netns exec "$master" \
        mpiexec -launcher ssh -launcher-exec "$script" -localhost "$network.1" \
        -hosts "$master:1,$workers:2" -n 3 "$@" </dev/null
}

seen=$(across bash -c 'if [[ -e $TWO_HOSTS_FILES/case ]]; then hostname; fi')
if [[ $seen != "$master" ]]; then
    echo "error: only $master should see the case, but these do: $seen" >&2
    exit 1
fi
across scacopf doctor
across scacopf solve files/case --out files/across >/dev/null
scacopf solve files/case --out files/local --workers 2 >/dev/null

python3 - <<'PYTHON'
import json
import sys
from pathlib import Path

across, local = (json.loads(Path("files", run, "summary.json").read_text()) for run in ("across", "local"))
print(f"two hosts: {across['score']!r} with {across['pool']}\none host:  {local['score']!r} with {local['pool']}")
if across["pool"]["kind"] != "mpi" or abs(across["score"] / local["score"] - 1) > 1e-9:
    sys.exit("error: the run across two hosts does not match the local one")
PYTHON
