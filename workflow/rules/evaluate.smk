rule score:
    """Nag the blocks of seeds, and score a model or tariff on every fold of every split."""
    input:
        portfolio=layout.portfolio,
        fits=plan.scored_fits,
    output:
        [update(layout.predictions(split, "{name}")) for split in plan.study.splits],
        scores=layout.scores("{name}"),
    log:
        layout.log("score", "{name}"),
    conda:
        session.conda_environment
    threads: plan.study.compute.threads
    resources:
        mem_mb=needs.memory("score"),
        runtime=needs.minutes("score"),
    params:
        settings=plan.score_settings,
    script:
        "../scripts/score.py"


rule compare:
    """Set every model and tariff against its reference."""
    input:
        portfolio=layout.portfolio,
        scores=[layout.scores(name) for name in plan.study.contestants],
        fits=plan.all_final_fits(),
    output:
        layout.stage("comparison"),
    log:
        layout.log("compare"),
    conda:
        session.conda_environment
    threads: 1
    resources:
        mem_mb=needs.memory("compare"),
        runtime=needs.minutes("compare"),
    params:
        study=plan.settings("reference"),
        order=plan.study.contestants,
    script:
        "../scripts/compare.py"
