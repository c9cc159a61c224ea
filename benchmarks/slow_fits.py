"""Prints the CPU time of one `ms.estimate`. It runs on released code as well as on today's."""

import sys
import time
import warnings

import molsweep as ms

RECORDS = 100
PULSE = ms.Channel(d1=20, d2=20, v=6, D=79.4, k=0.8, N=1e4, delta=0.1)
CASES = {
    "line": (PULSE, ["d2", "v", "N", "k", "D"]),
    "spheres": (PULSE.replace(radius=10), ["d2", "D"]),
}


def seconds(channel: ms.Channel, unknowns: list[str], records: int) -> float:
    counts = ms.simulate(channel, engine="poisson", windows=40, xi=10, seeds=records)
    started = time.process_time()
    ms.estimate(counts, channel, unknowns, estimator="ml")
    return time.process_time() - started


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    channel, unknowns = CASES[sys.argv[1]]
    seconds(PULSE, ["v", "k"], 50)  # these two load the kernels
    seconds(channel.replace(d1=25), ["k"], 2)
    print(seconds(channel, unknowns, RECORDS))
