# Snakemake reads this profile by itself.
__use_yte__: true
__definitions__:
  - from halostudy.workflow import leave_study_files_to_us
  - leave_study_files_to_us()

cores: all
scheduler: greedy
quiet: [host, reason]
rerun-incomplete: true
# The workflow locks each study's folder itself, in a way that ends with a killed run.
nolock: true
# Small stages then share one process, and its imports and workers.
force-use-threads: true
