"""CPU time, which other work on the machine disturbs least."""

import time


def timed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - began
