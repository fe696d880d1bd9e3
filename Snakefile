# Runs one study: config/genesis.yaml, or the file given with --configfile.

from halostudy import workflow as halostudy

PLAN = halostudy.plan_study(workflow, default=f"{workflow.basedir}/config/genesis.yaml")


include: "workflow/rules/stages.smk"
