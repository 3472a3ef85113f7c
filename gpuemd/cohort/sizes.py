"""How large a recording is, and the memory that its job needs, from its description alone."""

import math
from typing import Any

from gpuemd.cohort.jobs import EnsembleJob, Job

# Measured by `python -m benchmarks.cohort needs`, and then about doubled.
WORKER_BYTES = 500e6  # the libraries, and one window's fit
SAMPLE_BYTES = 25  # for each sample of the fastest channel, when the windows are joined
MODE_SAMPLE_BYTES = 40  # for each sample of each mode of an ensemble: sums, means and errors
PAPERS_FACTOR = 2  # their methods keep the modes of a window too


def hours_of(about: dict[str, Any]) -> float:
    """`about` is a recording's description, as in `Catalogue`."""
    return max((c["size"] / c["fs"] for c in about["channels"]), default=0) / 3600


def memory_of(job: Job, about: dict[str, Any]) -> float:
    """The bytes that one worker may need for this recording."""
    if isinstance(job, EnsembleJob):
        return modes_memory(about, job.channel, job.settings.modes)
    factor = 1 if job.settings.method == "adaptive" else PAPERS_FACTOR
    return factor * WORKER_BYTES + SAMPLE_BYTES * _most_samples(about)


def modes_memory(about: dict[str, Any], channel: str, modes: int | None) -> float:
    """The same, for so many modes of that channel."""
    named = (own["size"] for own in about["channels"] if own["name"] == channel)
    samples = next(named, _most_samples(about))
    return WORKER_BYTES + MODE_SAMPLE_BYTES * (modes or math.log2(samples + 1)) * samples


def _most_samples(about: dict[str, Any]) -> int:
    return max((channel["size"] for channel in about["channels"]), default=1)
