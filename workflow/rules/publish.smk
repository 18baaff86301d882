rule report:
    """Write the tables, the figures, the workbook and the report."""
    input:
        graph.report_inputs(),
    output:
        [update(path) for path in graph.published()],
        summary=layout.summary,
    log:
        layout.log("report"),
    localrule: True
    conda:
        session.conda_environment
    threads: 1
    resources:
        mem_mb=resources.memory("report"),
        runtime=resources.minutes("report"),
    script:
        "../scripts/report.py"


rule track:
    """Bring MLflow in line with the result files. If that fails, a later run tries again."""
    input:
        layout.summary,
    output:
        layout.receipt,
    log:
        layout.log("track"),
    localrule: True
    conda:
        session.conda_environment
    threads: 1
    resources:
        mem_mb=resources.memory("track"),
        runtime=resources.minutes("track"),
    params:
        token=session.tracking_token,
    script:
        "../scripts/track.py"
