rule score:
    """Nag the blocks of seeds, and score a model or tariff on every fold of every split."""
    input:
        portfolio=layout.portfolio,
        fits=graph.scored_fits,
    output:
        [update(layout.predictions(split, "{name}")) for split in graph.study.splits],
        scores=layout.scores("{name}"),
    log:
        layout.log("score", "{name}"),
    conda:
        session.conda_environment
    threads: graph.study.compute.threads
    resources:
        mem_mb=resources.memory("score"),
        runtime=resources.minutes("score"),
    params:
        settings=graph.score_settings,
    script:
        "../scripts/score.py"


rule compare:
    """Set every model and tariff against its reference."""
    input:
        portfolio=layout.portfolio,
        scores=[layout.scores(name) for name in graph.study.contestants],
        fits=graph.all_final_fits(),
    output:
        layout.stage("comparison"),
    log:
        layout.log("compare"),
    conda:
        session.conda_environment
    threads: 1
    resources:
        mem_mb=resources.memory("compare"),
        runtime=resources.minutes("compare"),
    params:
        study=verbatim(graph.settings("reference")),
        order=graph.study.contestants,
    script:
        "../scripts/compare.py"
