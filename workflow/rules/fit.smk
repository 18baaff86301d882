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
        mem_mb=needs.memory("trend"),
        runtime=needs.minutes("trend"),
    params:
        settings=plan.trend_settings,
    script:
        "../scripts/trend.py"


rule fit:
    """Fit one model on a block of folds, for a block of seeds."""
    input:
        portfolio=layout.portfolio,
        builds_on=plan.prerequisites,
    output:
        layout.fits("{name}", "{split}", "{folds}", "{seeds}"),
    log:
        layout.log("fit", "{name}", "{split}.folds_{folds}.seeds_{seeds}"),
    conda:
        session.conda_environment
    threads: plan.study.compute.threads
    resources:
        mem_mb=needs.memory("fit"),
        runtime=needs.minutes("fit"),
        gpu=needs.gpus,
    params:
        settings=plan.fit_settings,
        libraries=plan.fit_libraries,
    script:
        "../scripts/fit.py"


rule save_tariff:
    """Join the models fitted on all rows, save the tariff and derive its rate table."""
    input:
        portfolio=layout.portfolio,
        fits=plan.final_fits,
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
        mem_mb=needs.memory("save_tariff"),
        runtime=needs.minutes("save_tariff"),
    params:
        settings=plan.tariff_settings,
    script:
        "../scripts/save_tariff.py"
