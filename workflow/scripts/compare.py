from perilnet.jobs.running import running

with running(snakemake) as job:
    from perilnet.jobs.comparing import compare

    compare(job)
