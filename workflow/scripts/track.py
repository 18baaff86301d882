from perilnet.jobs.running import running

with running(snakemake) as job:
    from perilnet.jobs.mirroring import track

    track(job, snakemake.params.token)
