#!/usr/bin/env bash
# Submits the job script $1 with the needs in its "# properties" line, and prints the job's id.
set -eo pipefail
source "$(dirname "$0")/scheduler.sh"

script=$1
need() { sed -n "s/^# properties = .*\"$1\": \([1-9][0-9]*\).*/\1/p" "$script"; }
threads=$(need threads) mem_mb=$(need mem_mb) minutes=$(need runtime) gpus=$(need gpu)
name=perilnet.$(date +%s).$$ logs=$PWD/.snakemake/cluster_logs
mkdir -p "$logs"
complaint=$(mktemp)
trap 'cat "$complaint" >&2; rm "$complaint"' EXIT

# A scheduler that does not answer gets ten minutes to come back.
until id=$(submit "$script" 2>"$complaint"); do
    grep -Eiq "$unreachable" "$complaint" && ((SECONDS < 600)) || exit 1
    sleep 5
    until id=$(find_submitted); do
        ((SECONDS < 600)) || exit 1
        sleep 5
    done
    [ -z "$id" ] || break
done
echo "$id"
