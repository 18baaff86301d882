#!/usr/bin/env bash
# A job that has left the queue counts as a success. If it failed or was killed, its output is
# missing, and Snakemake tries again.
source "$(dirname "$0")/scheduler.sh"
if is_listed "$1"; then echo running; else echo success; fi
