import sys

from halostudy.workflow.jobs import run_alone

run_alone(*sys.argv[1:])
