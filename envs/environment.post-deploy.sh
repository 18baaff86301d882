#!/usr/bin/env bash
# Snakemake runs this in its new environment, whose jobs then use the perilnet that started them.
set -euo pipefail
packages=$(python -c "import sysconfig; print(sysconfig.get_path('purelib'))")
ln -s "$PERILNET_PACKAGE" "$packages/perilnet"
