from halostudy.workflow.snakefile import stage

if __name__ == "__main__":  # Each dask worker imports this file again.
    with stage(snakemake) as run:
        from halostudy.stages.low_thrust.build import build

        run(build)
