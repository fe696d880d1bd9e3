"""Planning and running a study.

Snakefiles and profiles that `halostudy init` has written use these names, so they stay.
"""

from halostudy.workflow.snakefile import RULES, leave_study_files_to_us, plan_study, targets

__all__ = ["RULES", "leave_study_files_to_us", "plan_study", "targets"]
