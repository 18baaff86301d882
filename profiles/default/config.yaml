# Snakemake applies this profile to every run, beside any other.
# With the next two settings, the command that started a killed run also resumes it.
rerun-incomplete: true
nolock: true  # perilnet holds a lock per study instead, which ends with its process
scheduler: greedy  # the default runs a solver before each job, to no gain here
