# Each stage as a SLURM job, with 16 workers of its own where it fans out:
#     ./run --profile workflow/profiles/slurm --cores 16
# The cores cannot be set here, as the default profile overrides this one.
# It needs the `slurm` extra. Add slurm_account and slurm_partition below if your site asks for them.
executor: slurm
jobs: 4
latency-wait: 60
