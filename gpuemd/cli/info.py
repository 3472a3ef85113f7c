"""gpuemd info."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import gpuemd
from gpuemd.cli import options

SUMMARY = "list a file's channels and events, or this machine's backends"
EXAMPLE = "night.edf"
MOST_KINDS = 40
USUAL_SAMPLES = 12_000


def arguments(add: options.Add) -> None:
    add("file", type=Path, nargs="?", metavar="FILE")
    options.opening(add)
    options.dialect(add)
    add("--check", action="store_true", help="check each backend against NumPy, and time it")


def run(args: Namespace) -> int:
    if args.file is not None:
        _describe_file(args)
    return _describe_backends(args.check) if args.file is None or args.check else 0


def _describe_file(args: Namespace) -> None:
    from gpuemd.io.naming import find_belts, find_leads
    from gpuemd.io.recording import listing
    from gpuemd.io.scoring import is_scoring, scored_beside

    if args.file.suffix.lower() == ".xml" or (args.file.is_file() and is_scoring(args.file)):
        print(f"{args.file.name} is a scoring file.")
        events = gpuemd.read_events(
            args.file, encoding=args.encoding, stage_codes=args.stage_codes, columns=args.columns
        )
        return _describe_events(events)
    recording = gpuemd.read(args.file, fs=args.fs, encoding=args.encoding)
    recording = scored_beside(recording, args.file, options.stated_dialect(args))
    try:
        belts = listing(find_belts(recording))
    except ValueError:
        belts = "not clear from the names"
    print(f"{recording!r}\nBelt: {belts}. ECG: {listing(find_leads(recording)) or 'none found'}.")
    if recording.start_time:
        print(f"It starts at {recording.start_time:%H:%M:%S}.")
    _describe_events(recording.events)


def _describe_events(events: Any) -> None:
    from gpuemd.names import with_stage_names

    counts = events.assign(text=with_stage_names(events.text)).text.value_counts()
    if len(counts):
        kinds = ", ".join(f"{text!r} {count:,}" for text, count in counts[:MOST_KINDS].items())
        more = f", and {len(counts) - MOST_KINDS:,} more kinds" if len(counts) > MOST_KINDS else ""
        print(f"Events: {kinds}{more}.")


def _describe_backends(check: bool) -> int:
    import numpy as np

    from gpuemd.engine.backends import BACKENDS, BackendUnavailable
    from gpuemd.engine.backends.speed import speed_of
    from gpuemd.engine.machine import usable_cores
    from gpuemd.engine.selfcheck import compare_with_reference

    print(f"gpuemd {gpuemd.__version__}, on {usable_cores()} cores")
    choices = _choices()  # before CuPy is loaded, as for a user's first call
    passed = True
    for name, backend in BACKENDS.items():
        try:
            print(f"{name}: available ({backend().description})", flush=True)
        except BackendUnavailable as error:
            print(f"{name}: not available. {error}")
            continue
        for case, difference, ok in (
            compare_with_reference(name) if check and name != "numpy" else ()
        ):
            print(f"  {case:14} differs from numpy by {difference:.1e}: {'ok' if ok else 'FAILED'}")
            passed &= ok
        if check:
            speed = speed_of(backend, np.dtype(np.float32))
            rate = speed.rate / 1e6
            delay = 1e6 * speed.per_sift
            who = "the device" if backend.on_device else "a core"
            print(
                f"  {who} sifts {rate:,.0f} million samples a second, plus {delay:,.0f} µs a sift"
            )
    print(f"For eemd of {USUAL_SAMPLES:,} samples, auto picks:", *choices, sep="\n")
    return int(not passed)


def _choices() -> list[str]:
    from gpuemd.engine.backends import choose
    from gpuemd.engine.batching.plan import make_plan
    from gpuemd.engine.methods.decompose import work_of
    from gpuemd.engine.settings import EmdSettings

    lines = []
    for members, exact in ((100, False), (10_000, False), (10_000, True)):
        plan = make_plan(EmdSettings("eemd", members, noise=0.2, exact=exact), USUAL_SAMPLES)
        with warnings.catch_warnings(action="ignore"):  # the list of backends says what is amiss
            found = choose(work_of(1, members, plan, None))
        job = f"{members:,} members in {plan.dtype.name}"
        lines.append(f"  {found.backend.name} for {job}: {found.reason}.")
    return lines
