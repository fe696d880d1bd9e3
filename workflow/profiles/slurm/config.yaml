# Each stage as a SLURM job with workers of its own:  ./run --profile workflow/profiles/slurm
# It needs the `slurm` extra. Add slurm_account and slurm_partition below if your site asks for them.
executor: slurm
jobs: 4
latency-wait: 60
default-resources:
  runtime: 120
# The cores of each stage that fans out.
max-threads: 16
cores: 64
