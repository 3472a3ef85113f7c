"""Reading every file of a store, to find what is missing or changed."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gpuemd.cardio.settings import REVISIONS
from gpuemd.cohort.marks import marks_of
from gpuemd.cohort.recordings import verify_recording
from gpuemd.cohort.results import verify_result
from gpuemd.cohort.scoring import scoring_keys, scoring_of
from gpuemd.cohort.store import FRAME, RUN_AGAIN, Damaged, Store, damage_in, open_store
from gpuemd.cohort.subjects import subject_keys
from gpuemd.engine.progress import progress
from gpuemd.io.places import Location, address


def find_damage(location: Location) -> tuple[list[Damaged], int, int]:
    """The first damage in each group, and the counts of recordings and of results."""
    damage_in(partial(open_store, location))  # anything but damage is the caller's to hear
    store = Store(address(location))
    runs = {run: store.children(f"results/{run}") for run in store.children("results")}
    results = [(run, key) for run, keys in runs.items() for key in keys]
    subjects = sorted(subject_keys(store))
    scored = sorted(scoring_keys(store))
    keys = sorted({*store.children("recordings"), *subjects, *scored, *(key for _, key in results)})
    nodes = ("", *FRAME, *(f"results/{run}" for run in runs), *(f"subjects/{k}" for k in subjects))
    checks: list[Callable[[], Any]] = [partial(store.description, node) for node in nodes]
    checks += [partial(verify_recording, store, key) for key in keys]
    if scored:
        checks.append(partial(store.description, "scoring"))
    checks += [partial(scoring_of, store, key) for key in scored]
    checks += [partial(marks_of, store, key) for key in sorted(store.listed("marks"))]
    checks += [partial(_verify_result, store, run, key) for run, key in results]
    found = []
    with progress(len(checks), "check") as advance:
        for check in checks:
            found.append(damage_in(check))
            advance(1)
    return [error for error in found if error], len(keys), len(results)


def _verify_result(store: Store, run: str, key: str) -> None:
    if (error := damage_in(partial(verify_result, store, run, key))) is None:
        return
    today = REVISIONS.get(run.partition("-")[0])
    if (
        store.is_described(name := f"results/{run}")
        and store.attributes(name).get("revision") != today
    ):
        remedy = (
            "Another revision of the method made it, so it cannot be mended. Restore or delete "
            f"{name}/{key}, and measure anew with: gpuemd run STORE"
        )
        raise Damaged(str(error).replace(RUN_AGAIN, remedy))
    raise error
