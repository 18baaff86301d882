# Snakemake applies this profile to every run, beside any other.
# With both settings, the command that started a killed run also resumes it.
rerun-incomplete: true
nolock: true  # perilnet holds a lock per study instead, which ends with its process
