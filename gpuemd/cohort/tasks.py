"""One job on one recording, as steps that workers run.

Every step keeps its result in the store, and skips what is there and whole, so any step can run
twice.
"""

import io
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any
from zipfile import BadZipFile

import numpy as np

from gpuemd.cardio.belt.corrections import NO_CORRECTIONS, Corrections
from gpuemd.cardio.settings import Compute
from gpuemd.cohort.jobs import Job, StrokeVolumeJob, run_name
from gpuemd.cohort.recordings import load_recording
from gpuemd.cohort.results import corrections_in, verify_result
from gpuemd.cohort.store import Damaged, Store, damage_in, fingerprint
from gpuemd.cohort.zarr_arrays import Draft
from gpuemd.cohort.zarr_groups import publish
from gpuemd.io.recording import Recording

Plan = dict[str, Any]
Part = dict[str, Any]


class _DoneMeanwhile(Exception):
    """Another run has joined the parts, and cleared them."""


@dataclass(frozen=True)
class Share:
    """Of a recording's parts: every so many, from the first."""

    first: int = 0
    every: int = 1

    @property
    def is_all(self) -> bool:
        return self.every == 1


@dataclass(frozen=True)
class Task:
    store: Store
    job: Job
    key: str
    compute: Compute
    share: Share = Share()

    @property
    def result(self) -> str:
        return f"results/{run_name(self.job)}/{self.key}"

    @property
    def scratch(self) -> str:
        return f"scratch/parts/{run_name(self.job)}/{self.key}"

    @property
    def corrections(self) -> Corrections:
        return self.job.corrections if isinstance(self.job, StrokeVolumeJob) else NO_CORRECTIONS

    def is_whole(self) -> bool:
        return not damage_in(lambda: verify_result(self.store, run_name(self.job), self.key))

    def is_done(self) -> bool:
        """Whether the result is whole, and was made with today's marks."""
        try:
            group = verify_result(self.store, run_name(self.job), self.key)
        except Damaged:
            return False
        return corrections_in(group) == self.corrections

    def run(self) -> None:
        """All steps of its share, in turn. Whoever then finds every part there joins them."""
        recording = self._recording()
        if (plan := self.prepare(recording)) is None:
            return
        for index in range(self.share.first, plan["parts"], self.share.every):
            self.part(plan, index, recording)
        names = {_part_name(plan, index) for index in range(plan["parts"])}
        if self.share.is_all or names <= set(self.store.entries(self.scratch)) or self.is_done():
            self.finish(plan, recording=recording)

    def prepare(self, recording: Recording | None = None) -> Plan | None:
        """The plan of the parts, or None where there was just one, and all is done."""
        kept = self.store.get(f"{self.scratch}/plan.json")
        is_marked = self.corrections != NO_CORRECTIONS
        marks = fingerprint(asdict(self.corrections)) if is_marked else None
        with suppress(ValueError):
            # Format 1 had no tag. Its slices still serve.
            plan = json.loads(kept or b"")
            if ("tag" in plan or "size" in plan) and plan.get("marks") == marks:
                return dict(plan)
        recording = recording or self._recording()
        plan = self.job.prepare(recording, self.compute)
        if plan["parts"] > 1:
            plan |= {"marks": marks} if marks else {}
            plan["tag"] = f"-{fingerprint(plan)}"
            self._keep("plan.json", json.dumps(plan).encode())
            return plan
        self._publish(recording, plan, [self.job.part(recording, plan, 0, self.compute)])
        if kept is not None:
            self.store.remove(self.scratch)
        return None

    def part(self, plan: Plan, index: int, recording: Recording | None = None) -> None:
        if self._kept_part(plan, index) is None and not self.is_done():
            part = self.job.part(recording or self._recording(), plan, index, self.compute)
            buffer = io.BytesIO()
            np.savez(buffer, **part)
            self._keep(_part_name(plan, index), buffer.getvalue())

    def finish(self, plan: Plan, *done: None, recording: Recording | None = None) -> None:
        if not self.is_done():
            recording = recording or self._recording()
            with suppress(_DoneMeanwhile):
                self._publish(recording, plan, self._parts(recording, plan))
        self.store.remove(self.scratch)

    def _parts(self, recording: Recording, plan: Plan) -> Iterator[Part]:
        for index in range(plan["parts"]):
            part = self._kept_part(plan, index)
            if part is None and self.is_done():
                raise _DoneMeanwhile
            yield part or self.job.part(recording, plan, index, self.compute)

    def _recording(self) -> Recording:
        try:
            return load_recording(self.store, self.key)
        except Damaged:
            if self.store.has(""):
                raise
        raise ValueError(f"A worker cannot see {self.store.url}. Put it on a shared file system.")

    def _publish(self, recording: Recording, plan: Plan, parts: Iterable[Part]) -> None:
        def fill(group: Draft) -> None:
            self.job.finish(recording, plan, parts, group)

        publish(self.store, self.result, fill, self.is_done)

    def _kept_part(self, plan: Plan, index: int) -> Part | None:
        """None where it is missing or damaged. The archive has its own checksums."""
        content = self.store.get(f"{self.scratch}/{_part_name(plan, index)}")
        with suppress(EOFError, BadZipFile, ValueError, OSError):
            return dict(np.load(io.BytesIO(content or b""), allow_pickle=False))
        return None

    def _keep(self, name: str, content: bytes) -> None:
        try:
            self.store.put(f"{self.scratch}/{name}", content)
        except FileNotFoundError:  # another run finished this recording, and cleared the folder
            if not self.is_done():
                raise


def _part_name(plan: Plan, index: int) -> str:
    """The tag keeps a part from being joined under another plan."""
    return f"{index}{plan.get('tag', '')}.npz"
