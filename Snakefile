"""Runs one study: config/genesis.yaml, or the file given with --configfile."""

from halostudy import workflow as halostudy

PLAN = halostudy.plan_study(workflow, default=f"{workflow.basedir}/config/genesis.yaml")


rule all:
    input:
        [str(PLAN.output(name)) for name in PLAN.stages],
        [str(PLAN.stamp(name)) for name in PLAN.stages],
    message:
        "all"
    default_target: True
    localrule: True


include: "workflow/rules/stages.smk"


onstart:
    halostudy.start(workflow, PLAN)


onsuccess:
    halostudy.finish(PLAN)


onerror:
    halostudy.finish(PLAN)
