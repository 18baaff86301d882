from perilnet.jobs.running import running

with running(snakemake) as job:
    from perilnet.jobs.reporting import report

    report(job)
