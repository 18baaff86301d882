from perilnet.jobs.running import running

with running(snakemake) as job:
    from perilnet.jobs.preparing import check

    check(job)
