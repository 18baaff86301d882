# For PBS, SGE, LSF or Slurm, through the scheduler's own commands in scheduler.sh.
executor: cluster-generic
cluster-generic-submit-cmd: submit.sh
cluster-generic-status-cmd: status.sh
cluster-generic-cancel-cmd: cancel.sh
jobs: 100
local-cores: 2
retries: 2 # each with twice the memory and time
latency-wait: 60
set-scatter: # small blocks spread the work; a study's own `compute` section wins
  folds_per_job: 1
  seeds_per_job: 5
