#!/usr/bin/env bash
source "$(dirname "$0")/scheduler.sh"
state "$1"
