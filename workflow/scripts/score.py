from perilnet.jobs.running import running

with running(snakemake) as job:
    from perilnet.jobs.scoring import score

    score(job, snakemake.wildcards.name)
