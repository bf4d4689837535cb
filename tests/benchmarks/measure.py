"""Time and memory."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor


def timed(call, repeats=3, clock=time.perf_counter):
    """The least time of a few calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = call()
        times.append(clock() - start)
    return min(times), result


def cpu_timed(call, repeats=3):
    """The same in processor time, which other work on the machine disturbs far less."""
    return timed(call, repeats, time.process_time)


def _peak(function, arguments):
    result = function(*arguments)
    if sys.platform == "linux":  # ru_maxrss would include the parent's peak.
        with open("/proc/self/status") as status:
            return int(next(x for x in status if x.startswith("VmHWM")).split()[1]) / 1e3, result
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, result


def peak_megabytes(function, *arguments):
    """The peak resident memory of a fresh process that makes the call, and its result."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak, function, arguments).result()


def proof(plan):
    summary = plan.strata.summary()
    return f"{summary['status']}, gap {summary['gap']:.1e}"
