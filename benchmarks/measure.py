"""Timing and reporting."""

import time


def seconds(task):
    started = time.perf_counter()
    task()
    return time.perf_counter() - started


def race(*tasks, rounds=3):
    """Each task's best time. They take turns, so that a busy moment does not favour one."""
    return [
        min(times)
        for times in zip(*([seconds(t) for t in tasks] for _ in range(rounds)), strict=True)
    ]


def report(work, measured, target="", met=True):
    print(f"| {work} | {measured} | {target}{'' if met else ' MISSED'} |", flush=True)
