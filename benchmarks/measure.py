"""Timing and reporting."""

import threading
import time

import psutil


def seconds(task):
    started = time.perf_counter()
    task()
    return time.perf_counter() - started


def time_and_memory(task, process=None):
    """Seconds, and the peak of resident megabytes above what the process held before."""
    process, done = process or psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch():
        while not done.wait(0.02):
            samples.append(process.memory_info().rss)

    threading.Thread(target=watch).start()
    elapsed = seconds(task)
    done.set()
    return elapsed, (max(samples) - samples[0]) / 1e6


def race(*tasks, rounds=3):
    """Each task's best time. They take turns, so that a busy moment does not favour one."""
    return [
        min(times)
        for times in zip(*([seconds(t) for t in tasks] for _ in range(rounds)), strict=True)
    ]


def report(work, measured):
    print(f"| {work} | {measured} |", flush=True)


def markdown(names, lines):
    return "\n".join(f"| {' | '.join(line)} |" for line in (names, ["---"] * len(names), *lines))
