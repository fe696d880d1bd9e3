from halostudy.workflow.snakefile import run_job

run_job(snakemake)
