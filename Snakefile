# Runs a study: snakemake --cores N [--configfile my.yaml]

from snakemake.utils import min_version

from perilnet.runner.session import Session
from perilnet.study.job_graph import verbatim

min_version("9.27")

# No `configfile:` here, since Snakemake would merge the default study into the user's.
session = Session.start(workflow, config, default_study="config/config.yaml")
graph, layout, resources = session.graph, session.layout, session.resources


wildcard_constraints:
    name=r"[^/]+",
    split=r"[^/]+",
    folds=r"\d+-\d+",
    seeds=r"\d+-\d+",


include: "workflow/rules/data.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/evaluate.smk"
include: "workflow/rules/explain.smk"
include: "workflow/rules/publish.smk"


rule all:
    default_target: True
    input:
        graph.targets(),


onstart:
    session.begin(workflow)


onsuccess:
    session.succeed()


onerror:
    session.fail()
