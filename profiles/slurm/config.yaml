# Each job goes to Slurm with the threads, memory and run time that its rule asks for.
executor: slurm
jobs: 100
local-cores: 2
retries: 2 # each with twice the memory and time
latency-wait: 60
set-scatter: # small blocks spread the work; a study's own `compute` section wins
  folds_per_job: 1
  seeds_per_job: 5
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
