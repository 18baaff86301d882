rule trend:
    """For each fold of a split, the trend of its training rows."""
    input:
        portfolio=layout.portfolio,
    output:
        trends=layout.trends("{split}"),
        tables=layout.trend_tables("{split}"),
    log:
        layout.log("trend", "{split}"),
    conda:
        session.conda_environment
    threads: 1
    resources:
        mem_mb=resources.memory("trend"),
        runtime=resources.minutes("trend"),
    params:
        settings=graph.trend_settings,
    script:
        "../scripts/trend.py"


rule fit:
    """Fit one model, or what reads the claims for a tariff, on a block of folds, for a block of seeds."""
    input:
        portfolio=layout.portfolio,
        builds_on=graph.prerequisites,
    output:
        layout.fits("{name}", "{split}", "{folds}", "{seeds}"),
    log:
        layout.log("fit", "{name}", "{split}.folds_{folds}.seeds_{seeds}"),
    conda:
        session.conda_environment
    threads: graph.study.compute.threads
    resources:
        mem_mb=resources.memory("fit"),
        runtime=resources.minutes("fit"),
        gpu=resources.gpus,
    params:
        settings=graph.fit_settings,
        libraries=graph.fit_libraries,
    script:
        "../scripts/fit.py"


rule save_tariff:
    """Join the models fitted on all rows, save the tariff and derive its rate table."""
    input:
        portfolio=layout.portfolio,
        fits=graph.final_fits,
    output:
        [update(path) for path in layout.tariff_files("{name}")],
        rates=layout.rates("{name}"),
    log:
        layout.log("save_tariff", "{name}"),
    priority: -1  # only the report waits for it, so it fills cores that would idle
    conda:
        session.conda_environment
    threads: 1
    resources:
        mem_mb=resources.memory("save_tariff"),
        runtime=resources.minutes("save_tariff"),
    params:
        settings=graph.tariff_settings,
    script:
        "../scripts/save_tariff.py"
