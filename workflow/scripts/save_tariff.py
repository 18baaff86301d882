from perilnet.jobs.running import running

with running(snakemake) as job:
    from perilnet.jobs.saving import save_tariff

    save_tariff(job, snakemake.wildcards.name)
