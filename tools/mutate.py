"""Count the small wrong edits that the quick tests catch, and list those that they miss.

The edits are mutmut's. Its own runner would take days here, as most tests reach the engine. So the
tests are collected once, and forks try each edit on the tests that run its line, the narrowest
first. A run takes up where the last one stopped: delete mutants/ to count afresh. It needs fork.
"""

import argparse
import gc
import hashlib
import importlib
import inspect
import json
import os
import pkgutil
import re
import resource
import signal
import sys
import tempfile
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce
from itertools import groupby
from pathlib import Path
from time import process_time
from typing import Any

import coverage
import libcst as cst
import libcst.matchers as m
import pytest
from _pytest.runner import runtestprotocol
from libcst.metadata import MetadataWrapper, WhitespaceInclusivePositionProvider
from mutmut.mutation.file_mutation import create_mutations

FOLDERS = [f"gpuemd/cardio/{n}" for n in ("papers", "pulse", "stats", "belt")] + ["gpuemd/engine"]
TESTS = ["tests/cardio", "tests/engine", "tests/analysis"]
SIGNATURES = "tests/released/test_released.py::test_names_and_arguments"  # it runs no line
STATE = Path("mutants/state.json")
MOST_BYTES = 12 * 2**30  # an edit may ask for any amount
AT_ONCE = 60  # edits in one fork, which takes longer to start than most tests do
CAUGHT, HUNG = "caught", 4  # the seconds beyond its tests' own, after which an edit has hung
WARNING = m.Call(m.Attribute(attr=m.Name("warn")) | m.Name("ValueError") | m.Name("MemoryError"))
# The functions that take a name for their message, and the place of that argument.
NAMING = dict.fromkeys(("number", "positive", "whole", "choice"), 0)
NAMING |= dict.fromkeys(("series", "real_array", "require_memory", "one_recording", "progress"), 1)
NAMING["refuse_times"] = 1


@dataclass(frozen=True)
class Mutant:
    name: str
    path: Path
    owner: list[str]  # the function's name, after its class's
    code: str  # of the edited function
    lines: list[str]  # a test that runs none of these cannot notice the edit
    is_default: bool

    @contextmanager
    def applied(self) -> Iterator[None]:
        module = sys.modules[".".join(self.path.with_suffix("").parts).removesuffix(".__init__")]
        head = f"class {self.owner[0]}:" * (len(self.owner) > 1)  # a method may call super()
        exec(f"from __future__ import annotations\n{head}\n{self.code}", made := dict(vars(module)))
        old = reduce(getattr, self.owner, module)
        old = inspect.unwrap(getattr(old, "fget", getattr(old, "__func__", old)))
        new = reduce(getattr, self.owner[1:], made[self.owner[0]])
        swap(old, new)
        yield
        swap(old, new)


def swap(first: Any, second: Any) -> None:
    for name in ("__code__", "__defaults__", "__kwdefaults__"):
        kept = getattr(first, name)
        setattr(first, name, getattr(second, name))
        setattr(second, name, kept)
    empty_caches()


def empty_caches() -> None:
    for name in [name for name in sys.modules if name.startswith("gpuemd.engine")]:
        for value in vars(sys.modules[name]).values():
            if hasattr(type(value), "cache_clear"):
                value.cache_clear()


def in_messages(module: cst.Module) -> set[cst.CSTNode]:
    """The nodes whose edits change only what is said."""
    said = [*m.findall(module, m.Raise()), *m.findall(module, WARNING)]
    said += [s for s in m.findall(module, m.SimpleString()) if s.value.count(" ") > 2]
    said += m.findall(module, m.ConcatenatedString())
    for call in m.findall(module, m.Call(m.Name(m.MatchIfTrue(NAMING.__contains__)))):
        said += call.args[NAMING[call.func.value] :][:1]
    return {node for part in said for node in m.findall(part, m.MatchIfTrue(bool))}


def mutants_of(path: Path) -> Iterator[Mutant]:
    source = re.sub(r"(?m)^( *)@", r"\1#", path.read_text())  # mutmut passes by what is decorated
    module, edits, _, _ = create_mutations(str(path), source)
    places = MetadataWrapper(module, True).resolve(WhitespaceInclusivePositionProvider)
    classes = {f: [c.name.value] for c in m.findall(module, m.ClassDef()) for f in c.body.body}
    said, seen, lines = in_messages(module), Counter[str](), source.splitlines(True)
    for edit in edits:
        old, new = edit.original_node, edit.mutated_node
        function = edit.contained_by_top_level_function
        replaced = [child for child in old.children if child not in new.children]
        unnamed = (
            isinstance(old, cst.Call)
            and len(replaced) == 1
            and len(old.args) == len(new.args)
            and replaced[0] in said
        )
        if not isinstance(function, cst.FunctionDef) or old in said or unnamed:
            continue
        start, end, whole = places[old].start, places[old].end, places[function]
        before = [
            *lines[whole.start.line - 1 : start.line - 1],
            lines[start.line - 1][: start.column],
        ]
        after = [lines[end.line - 1][end.column :], *lines[end.line : whole.end.line - 1]]
        a, b = map(module.code_for_node, (old, new))
        owner = [*classes.get(function, []), function.name.value]
        is_default = start.line < places[function.body].start.line + 1
        # Python folds constants into their statement, so their own lines never run.
        folded = isinstance(old, cst.SimpleString) and lines[start.line - 1].strip()[0] == "("
        span = whole if is_default or folded else places[old]
        own = [line.strip() for line in lines[span.start.line - 1 : span.end.line]]
        parts = f"{path}:{'.'.join(owner)}", lines[start.line - 1], a, b
        seen[name := "\t".join(" ".join(part.split()) for part in parts)] += 1
        yield Mutant(
            f"{name}\t{seen[name]}", path, owner, "".join([*before, b, *after]), own, is_default
        )


def forked(jobs: deque[list[Any]], work: Callable[[list[Any]], Iterator[Any]]) -> Iterator[Any]:
    """Each job and what `work` yields for it before it ends or dies, from a fork on each core."""
    running: dict[int, tuple[Any, Any]] = {}
    while jobs or running:
        while jobs and len(running) < len(os.sched_getaffinity(0)):
            job, file = jobs.popleft(), tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            if not (pid := os.fork()):
                try:
                    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
                    os.dup2(quiet := os.open(os.devnull, os.O_WRONLY), 1)
                    os.dup2(quiet, 2)
                    for found in work(job):
                        file.write(f"{json.dumps(found)}\n".encode())
                finally:
                    os._exit(0)
            running[pid] = job, file
        job, file = running.pop(os.wait()[0])
        with file:
            file.seek(0)
            yield job, [*map(json.loads, file.read().splitlines())]


def batches(items: list[Any], key: Callable[[Any], Any]) -> deque[list[Any]]:
    groups = (list(group) for _, group in groupby(items, key))
    return deque(group[k : k + AT_ONCE] for group in groups for k in range(0, len(group), AT_ONCE))


@dataclass(eq=False)
class Runner:
    """A pytest plugin. `tests` has each test's seconds and lines, and `tried` each edit's tests."""

    mutants: list[Mutant]
    seconds: float
    tests: dict[str, Any]
    tried: dict[str, Any]
    items: dict[str, pytest.Item] = field(default_factory=dict)
    by_line: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    failed: bool = False

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call: pytest.CallInfo[None]) -> None:
        if call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception):
            self.failed, call.excinfo = True, None  # its traceback is slow to format

    def passes(self, test: str) -> bool:
        self.failed = False
        runtestprotocol(self.items[test], log=False)
        return not self.failed

    def trace(self, tests: list[str]) -> Iterator[tuple[float, list[str]] | None]:
        for test in tests:
            empty_caches()
            tracer = coverage.Coverage(data_file=None, include=[f"{f}/*" for f in FOLDERS])
            start = process_time()
            with tracer.collect():
                passed = self.passes(test)
            seconds, data, lines = process_time() - start, tracer.get_data(), []
            for file in data.measured_files():
                text, name = Path(file).read_text().splitlines(), os.path.relpath(file)
                lines += [f"{name} {text[n - 1].strip()}" for n in data.lines(file) or []]
            yield (seconds, lines) if passed else None

    def attack(self, mutants: list[Mutant]) -> Iterator[Any]:
        """For each edit, CAUGHT or the tests that it passed. Last, whether it left no harm."""
        catches = Counter[str]()
        for mutant in mutants:
            with mutant.applied():
                found: Any = self.choose(mutant, catches)
                for test in found:
                    signal.alarm(int(HUNG + 5 * self.tests[test][0]))
                    if not self.passes(test):
                        catches[test], found = catches[test] + 1, CAUGHT
                        break
                signal.alarm(0)
            yield found
        yield len(mutants) == 1 or all(map(self.passes, catches))

    def choose(self, mutant: Mutant, catches: Counter[str]) -> list[str]:
        """Untried tests that run the line. Those that caught its neighbours go first."""
        fresh = {test for test in self.items if mutant.is_default and test.startswith(SIGNATURES)}
        fresh = fresh.union(*(self.by_line[f"{mutant.path} {line}"] for line in mutant.lines))
        fresh -= set(self.tried.get(mutant.name, []))
        cases, costs = Counter[str](), {}
        for test in sorted(fresh, key=lambda t: self.tests[t][0]):
            cases[family := test.partition("[")[0]] += 1
            is_own = f"/{mutant.path.parent.name}/" in test or mutant.path.stem in test
            worth = (1 + 10 * catches[test]) * (1 + 2 * is_own)
            costs[test] = len(self.tests[test][1]) * cases[family] / worth
        chosen, left = [], self.seconds
        for test in sorted(costs, key=costs.__getitem__):
            if self.tests[test][0] <= left:
                chosen.append(test)
                left -= self.tests[test][0]
        return chosen

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        for item in session.items:
            text = inspect.getsource(item.function) if hasattr(item, "function") else ""
            self.items[f"{item.nodeid} {hashlib.sha256(text.encode()).hexdigest()[:6]}"] = item
        gc.freeze()  # or each fork would copy all that a collection looks at
        new = [test for test in self.items if not self.tests.get(test)]
        for tests, found in forked(batches(new, lambda test: test.partition("::")[0]), self.trace):
            self.tests.update(zip(tests, found, strict=True))
        if failing := [test for test in new if not self.tests[test]]:
            pytest.exit(f"These fail without an edit: {failing[:9]}")
        for test in self.items:
            for line in self.tests[test][1]:
                self.by_line[line].add(test)
        left = [e for e in self.mutants if self.tried.get(e.name) != CAUGHT]
        jobs = batches(left, lambda e: e.path)
        for mutants, found in forked(jobs, self.attack):
            if found[len(mutants) :] == [False]:  # an edit spoiled what later ones were tried on
                jobs.extendleft([e] for e in mutants)
                continue
            found = found or [CAUGHT]  # only a crash in a fresh fork counts
            if rest := mutants[len(found) :]:
                jobs.appendleft(rest)
            for mutant, tests in zip(mutants, found, strict=False):
                earlier = self.tried.get(mutant.name, [])
                self.tried[mutant.name] = CAUGHT if tests == CAUGHT else earlier + tests
        return True


def main() -> None:
    parser = argparse.ArgumentParser("python tools/mutate.py", description=__doc__)
    parser.add_argument("paths", nargs="*", default=FOLDERS, help="some of the folders or files")
    parser.add_argument("--seconds", type=float, default=4, help="of tests for each edit")
    args = parser.parse_args()
    files = {p: sorted(Path(p).rglob("*.py")) or [Path(p)] for p in args.paths}
    mutants = {p: [e for file in own for e in mutants_of(file)] for p, own in files.items()}
    state = json.loads(STATE.read_text()) if STATE.exists() else [{}, {}]
    runner = Runner([e for own in mutants.values() for e in own], args.seconds, *state)
    # What a test imports late, each fork would import again.
    late = ["matplotlib.pyplot", "sleepecg", "xarray", "zarr", "dask.array", "tqdm.auto"]
    for name in [*late, *(p.name for p in pkgutil.walk_packages(["gpuemd"], "gpuemd."))]:
        if not name.endswith("__main__") and ".kernels." not in name:
            importlib.import_module(name)
    try:
        options = [
            "-qq",
            "--capture=no",
            "-pno:cacheprovider",
            "-pno:faulthandler",
            "-m",
            "not slow and not gpu",
        ]
        failed = pytest.main([*options, "--no-summary", *TESTS, SIGNATURES], plugins=[runner])
    finally:
        STATE.parent.mkdir(exist_ok=True)
        STATE.write_text(json.dumps(state))
    missed = [e.name for e in runner.mutants if runner.tried.get(e.name) != CAUGHT]
    STATE.with_name("missed.tsv").write_text("\n".join(missed))
    for path, own in {**mutants, "all": runner.mutants}.items():
        caught = sum(runner.tried.get(e.name) == CAUGHT for e in own)
        print(f"{path:24} {caught:6,} of {len(own):6,} caught: {caught / max(1, len(own)):.1%}")
    sys.exit(failed)


if __name__ == "__main__":
    main()
