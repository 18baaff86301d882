from perilnet.jobs.running import running

with running(snakemake) as job:
    from perilnet.jobs.fitting import fit_trends

    fit_trends(job, **snakemake.wildcards)
