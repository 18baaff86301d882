from perilnet.study.job_graph import ASPECTS


rule describe:
    """Describe the portfolio, and what is new in its splits' test rows or odd in its tariffs."""
    input:
        portfolio=layout.portfolio,
    output:
        layout.stage("description"),
    log:
        layout.log("describe"),
    conda:
        session.conda_environment
    threads: 1
    resources:
        mem_mb=resources.memory("describe"),
        runtime=resources.minutes("describe"),
    params:
        study=verbatim(graph.description_settings()),
    script:
        "../scripts/describe.py"


rule explain:
    """Importance, dependence and Shapley values; interactions; or calibration, on test rows."""
    input:
        portfolio=layout.portfolio,
        comparison=layout.stage("comparison"),
        fits=graph.first_split_fits(),
    output:
        layout.stage("{aspect}"),
    log:
        layout.log("explain", "{aspect}"),
    wildcard_constraints:
        aspect="|".join(ASPECTS),
    priority: resources.urgency
    conda:
        session.conda_environment
    threads: graph.study.compute.threads
    resources:
        mem_mb=resources.memory("explain"),
        runtime=resources.minutes("explain"),
    params:
        study=verbatim(graph.settings("explain")),
    script:
        "../scripts/explain.py"
