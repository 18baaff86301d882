rule prepare:
    """Read the user's files, and hold the study against them before any training."""
    output:
        portfolio=layout.portfolio,
        size=layout.size,
    log:
        layout.log("prepare"),
    conda:
        session.conda_environment
    threads: 1
    resources:
        mem_mb=resources.memory("prepare"),
        runtime=resources.minutes("prepare"),
    params:
        data=verbatim(graph.data_settings()),
    script:
        "../scripts/prepare.py"
