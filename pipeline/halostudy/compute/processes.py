"""The life of the processes around a stage."""

import multiprocessing
import os
import signal
import threading
import time
from multiprocessing import forkserver

import psutil

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
"""The matrices are tiny: threads only fight the other workers for the cores."""
TIDYING_S = 20.0


def preload_workers(modules: list[str]) -> None:
    """Start the process from which local workers fork, so that its imports run beside ours."""
    multiprocessing.set_forkserver_preload(["distributed", *modules])
    os.environ.update(ONE_THREAD)
    # Workers inherit this, and leave Ctrl-C to the stage, which then stops them quietly.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        forkserver.ensure_running()
    finally:
        signal.signal(signal.SIGINT, handler)


def end_with(pid: int, *, tidily: bool) -> None:
    """Exit as soon as that ancestor is gone, if it is one. Local workers then exit with us.

    Batch jobs must be cancelled, so `tidily` first interrupts the stage as Ctrl-C would.
    """
    ancestor = next((each for each in psutil.Process().parents() if each.pid == pid), None)

    def watch(ancestor: psutil.Process) -> None:
        try:
            while ancestor.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        finally:
            if tidily:
                os.kill(os.getpid(), signal.SIGUSR1)
                time.sleep(TIDYING_S)
            os._exit(1)

    if ancestor:
        signal.signal(signal.SIGUSR1, signal.default_int_handler)  # SIGINT may be ignored.
        threading.Thread(target=watch, args=(ancestor,), daemon=True).start()
