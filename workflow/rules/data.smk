rule prepare:
    """Read and check the user's files."""
    output:
        portfolio=layout.portfolio,
        size=layout.size,
    log:
        layout.log("prepare"),
    conda:
        session.conda_environment
    threads: 1
    resources:
        mem_mb=needs.memory("prepare"),
        runtime=needs.minutes("prepare"),
    params:
        data=plan.data_settings(),
    script:
        "../scripts/prepare.py"


rule check:
    """Hold the splits and models against the data, before any training."""
    input:
        portfolio=layout.portfolio,
    output:
        layout.stage("checks"),
    log:
        layout.log("check"),
    conda:
        session.conda_environment
    threads: 1
    resources:
        mem_mb=needs.memory("check"),
        runtime=needs.minutes("check"),
    params:
        study=plan.settings("seed", "splits", "models"),
    script:
        "../scripts/check.py"
