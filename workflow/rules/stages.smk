# The Snakefile sets PLAN.
from halostudy import workflow as halostudy

# One rule for each stage that the study turns on; halostudy/plan.py says what each depends on.
for stage in PLAN.stages.values():

    rule:
        name:
            stage.name
        input:
            **{source: str(PLAN.output(source)) for source in stage.inputs},
            stamps=[str(PLAN.stamp(source)) for source in stage.inputs],
        output:
            # update() keeps the old result until the new one is whole.
            result=update(directory(str(PLAN.output(stage.name)))),
            stamp=str(PLAN.stamp(stage.name)),
        log:
            str(halostudy.log_path(PLAN, stage.name)),
        benchmark:
            str(halostudy.log_path(PLAN, stage.name).with_suffix(".benchmark.tsv"))
        conda:
            "../../environment.yml"
        threads: workflow.cores if stage.fans_out else 1
        resources:
            mem_mb=4000,
        params:
            stage=stage.name,
            fingerprint=PLAN.fingerprint(stage.name),
        message:
            stage.name
        script:
            "../scripts/{params.stage}.py"


onstart:
    halostudy.start(workflow, PLAN)


onsuccess:
    halostudy.finish(PLAN)


onerror:
    halostudy.finish(PLAN)
