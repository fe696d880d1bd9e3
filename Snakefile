# Runs one study: config/genesis.yaml, or the file given with --configfile.

from halostudy import workflow as halostudy

PLAN = halostudy.plan_study(workflow, default=f"{workflow.basedir}/config/genesis.yaml")


# It stands here, as Snakemake takes no default target from an included file.
rule all:
    input:
        halostudy.targets(PLAN),
    localrule: True
    message:
        "all"


include: "workflow/rules/stages.smk"
