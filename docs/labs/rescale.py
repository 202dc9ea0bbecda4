#!/usr/bin/env python3
"""An answer to lab 4: learn by how much the predictions are too high, and scale them down."""

import json
import statistics
import sys

LEAST_TURN_S = 0.02


def main() -> None:
    """Run the job of which the least seems to be left."""
    predictions: dict[int, float] = {}
    factors = [0.3]
    for line in sys.stdin:
        question = json.loads(line)
        for job in question["ended"]:
            if job["id"] in predictions and job["size_s"]:
                factors.append(job["size_s"] / predictions[job["id"]])
        factor = statistics.median(factors)

        guesses: list[tuple[float, int]] = []
        for job in question["jobs"]:
            if job["prediction_s"]:
                predictions[job["id"]] = job["prediction_s"]
            left_s = factor * predictions.get(job["id"], 0.0) - job["service_s"]
            # A job that is unpredicted, or past its guess, may need as much again as it has had.
            guesses.append((left_s if left_s > 1e-3 else job["service_s"], job["id"]))
        left_s, chosen = min(guesses)
        print(json.dumps({"run": chosen, "for_s": max(left_s, LEAST_TURN_S)}), flush=True)


if __name__ == "__main__":
    main()
