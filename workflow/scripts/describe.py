from perilnet.jobs.running import running

with running(snakemake) as job:
    from perilnet.jobs.explaining import describe

    describe(job)
