#!/usr/bin/env python3
"""A multi-level feedback queue for `soonest --policy-command`.

A job starts in queue 0. Once it has used up its queue's allotment of CPU time it moves down one,
where turns are twice as long. The highest queue that holds a job runs, and its jobs take turns.
"""

import json
import sys
from typing import TypedDict

FIRST_TURN_S = 0.02
TURNS_PER_QUEUE = 2
LOWEST_QUEUE = 7


class Job(TypedDict):
    """The fields of a job that this policy looks at."""

    id: int
    service_s: float


def turn_s(queue: int) -> float:
    """How long a job of this queue runs at a time."""
    return FIRST_TURN_S * 2.0**queue


def queue_of(job: Job) -> int:
    """The queue that a job has sunk to, which follows from its CPU time alone."""
    allotted_s = 0.0
    for queue in range(LOWEST_QUEUE):
        allotted_s += TURNS_PER_QUEUE * turn_s(queue)
        # Real turns are never exact, so an allotment that is nearly used up counts as used up.
        if job["service_s"] < allotted_s - turn_s(queue) / 10:
            return queue
    return LOWEST_QUEUE


def main() -> None:
    """Answer each question until the input ends."""
    last_turn: dict[int, int] = {}
    for turn, line in enumerate(sys.stdin):
        jobs: list[Job] = json.loads(line)["jobs"]
        job = min(jobs, key=lambda job: (queue_of(job), last_turn.get(job["id"], -1)))
        last_turn[job["id"]] = turn
        queue = queue_of(job)
        answer = {"run": job["id"], "for_s": turn_s(queue), "reason": f"first in queue {queue}"}
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
