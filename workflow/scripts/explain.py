from perilnet.jobs.running import running

with running(snakemake) as job:
    from perilnet.jobs.explaining import explain

    explain(job, snakemake.wildcards.aspect)
