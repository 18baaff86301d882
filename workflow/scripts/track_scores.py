from perilnet.jobs.running import running

with running(snakemake) as job:
    from perilnet.jobs.mirroring import track_scores

    track_scores(job)
