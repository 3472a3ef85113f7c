"""Which recordings fall to each task of a job array.

The tasks never meet. So the first to see a recording writes down whose it is, and all keep to that.
"""

import heapq
import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

from gpuemd.cohort.store import Store

MOST_SHARDS = 100_000
EVERY_SHARD = 0  # in place of a shard's number, for an ensemble whose slices all of them share
LARGE_SHARE = 0.5  # of a shard's hours: a larger recording would leave the shares uneven


@dataclass(frozen=True)
class Shard:
    number: int  # from 1
    count: int

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"


def shard_of(text: object) -> Shard:
    """From "K/N", or from "slurm" and a job array's variables."""
    if text == "slurm":
        return _of_array(os.environ)
    found = (
        re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text) if isinstance(text, str) else None
    )
    if not found or not 1 <= int(found[1]) <= int(found[2]) <= MOST_SHARDS:
        raise ValueError(
            f"The shard must be K/N, such as 2/8, with K from 1 to N and N up to {MOST_SHARDS:,}, "
            f"or slurm. It is {text!r}."
        )
    return Shard(int(found[1]), int(found[2]))


def _of_array(variables: Mapping[str, str]) -> Shard:
    try:
        task = int(variables["SLURM_ARRAY_TASK_ID"])
        first = int(variables["SLURM_ARRAY_TASK_MIN"])
        last = int(variables["SLURM_ARRAY_TASK_MAX"])
        tasks = int(variables["SLURM_ARRAY_TASK_COUNT"])
        step = int(variables.get("SLURM_ARRAY_TASK_STEP", 1))
    except (KeyError, ValueError):
        raise ValueError(
            "--shard slurm needs a job array, and this is none. Submit it with sbatch --array=1-N, "
            "or give --shard K/N."
        ) from None
    numbers = range(first, last + 1, max(step, 1))
    if len(numbers) != tasks or task not in numbers:
        raise ValueError(
            "This array's numbers have gaps, so its shares are not known. Submit the whole array "
            "again, as finished work is skipped, or give --shard $SLURM_ARRAY_TASK_ID/N."
        )
    return Shard(numbers.index(task) + 1, tasks)


def owners_of(
    store: Store,
    run: str,
    shards: int,
    hours: dict[str, float],
    started: set[str],
    can_be_cut: Callable[[str], bool],
) -> dict[str, int]:
    """Each recording's shard. Those that are new get one, and no earlier one changes hands.

    `started` have a result already. They are shared out apart, since they only need checking.
    """
    owners: dict[str, int] = {}
    for page in count():
        name = f"scratch/shards/{run}/{shards}/{page}.json"
        if (content := store.get(name)) is None:
            if hours.keys() <= owners.keys():
                break
            new = _shared_out(shards, hours, owners, started, can_be_cut)
            content = store.put_once(name, json.dumps(new).encode())
        with suppress(ValueError):  # the recordings of a damaged page go on to the next one
            owners = json.loads(content) | owners
    return owners


def _shared_out(
    shards: int,
    hours: dict[str, float],
    earlier: dict[str, int],
    started: set[str],
    can_be_cut: Callable[[str], bool],
) -> dict[str, int]:
    new = {key: hours[key] for key in hours if key not in earlier}
    to_do = {key: new[key] for key in new if key not in started}
    to_check = {key: new[key] for key in new if key in started}
    large = LARGE_SHARE * sum(to_do.values()) / shards
    cut = {key: EVERY_SHARD for key in to_do if to_do[key] > large and can_be_cut(key)}
    loads = dict.fromkeys(range(1, shards + 1), 0.0)
    for key, owner in earlier.items():
        if owner in loads:
            loads[owner] += hours.get(key, 0)
    whole = {key: to_do[key] for key in to_do if key not in cut}
    return cut | _evenly(whole, loads) | _evenly(to_check, dict.fromkeys(loads, 0.0))


def _evenly(hours: dict[str, float], loads: dict[int, float]) -> dict[str, int]:
    """The longest first, each to the shard that has least so far."""
    lightest = [(load, shard) for shard, load in loads.items()]
    heapq.heapify(lightest)
    owners = {}
    for key in sorted(hours, key=lambda key: (-hours[key], key)):
        load, owners[key] = lightest[0]
        heapq.heapreplace(lightest, (load + hours[key], owners[key]))
    return owners
