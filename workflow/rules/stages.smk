# The Snakefile sets PLAN.
from halostudy.workflow import snakefile as halostudy

# Two rules for each stage that the study turns on; halostudy/plan.py says what each depends on.
for stage in PLAN.stages.values():

    # Its output is a stamp alone, so that Snakemake never copies, restores or deletes a result.
    rule:
        name:
            stage.name
        input:
            [str(PLAN.stamp(source)) for source in stage.inputs],
        output:
            stamp=str(PLAN.stamp(stage.name)),
        log:
            str(halostudy.log_path(PLAN, stage.name)),
        benchmark:
            str(halostudy.log_path(PLAN, stage.name).with_suffix(".benchmark.tsv"))
        conda:
            "../../environment.yml"
        threads: workflow.cores if stage.fans_out else 1
        resources:
            **halostudy.resources(PLAN, stage.name, workflow.cores),
        params:
            stage=stage.name,
        message:
            stage.name
        script:
            "../scripts/{params.stage}.py"

    # For rules of your own that read the result.
    rule:
        name:
            f"{stage.name}_result"
        input:
            str(PLAN.stamp(stage.name)),
        output:
            directory(str(PLAN.output(stage.name))),
        localrule: True


# Snakemake takes a file that exists for a target that is done, so a result named as one is a rule.
for target, source in halostudy.results_named(PLAN).items():

    rule:
        name:
            target
        input:
            str(PLAN.stamp(source)),
        localrule: True


onstart:
    halostudy.start(workflow, PLAN)


onsuccess:
    halostudy.finish(PLAN, succeeded=True)


onerror:
    halostudy.finish(PLAN, succeeded=False)
