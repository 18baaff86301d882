from perilnet.jobs.running import running

with running(snakemake) as job:
    from perilnet.jobs.fitting import fit

    fit(job, **snakemake.wildcards)
