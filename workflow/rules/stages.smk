# The Snakefile sets PLAN.
from halostudy.workflow import estimates, snakefile

# Two rules for each stage that the study turns on.
for stage, needs in PLAN.needs.items():

    # Its output is a stamp alone, so that Snakemake never copies, restores or deletes a result.
    rule:
        name:
            stage
        input:
            [str(PLAN.stamp(source)) for source in needs.inputs],
        output:
            stamp=str(PLAN.stamp(stage)),
        log:
            str(PLAN.log(stage)),
        benchmark:
            str(PLAN.log(stage).with_suffix(".benchmark.tsv"))
        threads: workflow.cores if needs.fans_out else 1
        resources:
            **estimates.resources(PLAN, stage, workflow.cores),
        message:
            stage
        run:
            snakefile.run_rule(PLAN, rule, threads)

    # For rules of your own that read the result.
    rule:
        name:
            f"{stage}_result"
        input:
            str(PLAN.stamp(stage)),
        output:
            directory(str(PLAN.output(stage))),
        localrule: True


# Snakemake takes a file that exists for a target that is done, so a result named as one is a rule.
for target, source in snakefile.results_named(PLAN).items():

    rule:
        name:
            target
        input:
            str(PLAN.stamp(source)),
        localrule: True


onstart:
    snakefile.start(workflow, PLAN)


onsuccess:
    snakefile.finish(PLAN, succeeded=True)


onerror:
    snakefile.finish(PLAN, succeeded=False)
