#!/usr/bin/env bash
# Submits the job script $1 with the needs in its "# properties" line, and prints the job's id.
set -eo pipefail
source "$(dirname "$0")/scheduler.sh"

script=$1
need() { sed -n "s/^# properties = .*\"$1\": \([1-9][0-9]*\).*/\1/p" "$script"; }
threads=$(need threads) mem_mb=$(need mem_mb) minutes=$(need runtime) gpus=$(need gpu)
logs=$PWD/.snakemake/cluster_logs
mkdir -p "$logs"
submit "$script"
