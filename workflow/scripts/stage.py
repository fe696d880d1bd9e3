from halostudy.workflow.snakefile import run_job

if __name__ == "__main__":  # Each dask worker imports this file again.
    run_job(snakemake)
