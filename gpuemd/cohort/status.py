"""What a store has done, has failed at and has left. It only reads, and no signal."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import pandas as pd

from gpuemd.cardio.settings import REVISIONS
from gpuemd.cohort.marks import StoredMarks, stored_marks
from gpuemd.cohort.recordings import Catalogue, catalogue
from gpuemd.cohort.results import corrections_in, failure_cause, open_result
from gpuemd.cohort.sizes import hours_of
from gpuemd.cohort.store import Damaged, Store, open_store
from gpuemd.io.places import Location
from gpuemd.io.recording import listing

READERS = 8  # threads, which hide the waits of a shared disk or an object store
COLUMNS = ("recording", "run", "status", "cause", "hours")


@dataclass(frozen=True)
class _Listing:
    """The keys that a run has anything for."""

    run: str
    follows_marks: bool  # an ensemble has none, and an earlier revision cannot be measured anew
    results: set[str]
    failures: set[str]
    begun: set[str]


def status_of(location: Location, run: str | None = None) -> pd.DataFrame:
    """A row for each recording of each run whose name starts so. Before any, the run is "".

    The status is "done", "failed", "damaged", "begun" or "left".
    """
    store = open_store(location)
    found = catalogue(store)
    marks = stored_marks(store)
    runs = store.children("results")
    chosen = [name for name in runs if name.startswith(run or "")]
    if run and not chosen:
        raise ValueError(f"No result is called {run!r}. There are: {listing(runs) or 'none'}.")
    rows: list[dict[str, object]] = []
    with ThreadPoolExecutor(READERS) as pool:
        for name in chosen or [""]:
            row = partial(_row, store, found, marks, _listing(store, name))
            rows += pool.map(row, found.names)
    return pd.DataFrame(rows, columns=COLUMNS)


def _listing(store: Store, run: str) -> _Listing:
    if not run:
        return _Listing(run, False, set(), set(), set())
    about = store.attributes(f"results/{run}") if store.is_described(f"results/{run}") else {}
    today = REVISIONS.get(run.partition("-")[0])
    # In the order of a recording's life, so that one that finishes meanwhile is not missed.
    begun = set(store.children(f"scratch/parts/{run}"))
    failures = {name.removesuffix(".txt") for name in store.entries(f"scratch/failures/{run}")}
    results = set(store.children(f"results/{run}"))
    follows_marks = today is not None and about.get("revision") == today
    return _Listing(run, follows_marks, results, failures, begun)


def _row(
    store: Store, found: Catalogue, marks: StoredMarks, listed: _Listing, key: str
) -> dict[str, object]:
    hours = hours_of(found.about[key]) if key in found.about else 0.0
    row = {"recording": found.names[key], "run": listed.run, "hours": hours, "cause": ""}
    if key in found.damage:
        return row | {"status": "damaged", "cause": str(found.damage[key])}
    # On an object store, a result's files come before its description.
    if key in listed.results and (store.local or store.has(f"results/{listed.run}/{key}")):
        try:
            group = open_result(store, listed.run, key)
            if not listed.follows_marks or corrections_in(group) == marks.corrections(key, found):
                return row | {"status": "done"}
        except Damaged as error:
            return row | {"status": "damaged", "cause": str(error)}
        row["cause"] = "Its marks have changed since it was measured."
    if key in listed.failures and (cause := failure_cause(store, listed.run, key)) is not None:
        return row | {"status": "failed", "cause": cause}
    return row | {"status": "begun" if key in listed.begun else "left"}
