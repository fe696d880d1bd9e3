from halostudy.workflow import run_stage

if __name__ == "__main__":  # Each dask worker imports this file again.
    from halostudy.stages.halo import build

    run_stage(snakemake, build)
