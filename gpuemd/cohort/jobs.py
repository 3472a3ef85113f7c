"""The work on one recording, as steps that workers run: prepare, many parts, and finish.

Every step keeps its result in the store, and skips what is there, so any step can run twice.
"""

import io
import json
import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gpuemd._version import __version__
from gpuemd.analysis.channels import Choice, Selection, choose
from gpuemd.cardio.belt.joining import join, size_unit
from gpuemd.cardio.belt.one_window import analyse_window
from gpuemd.cardio.belt.windows import Window, plan_windows
from gpuemd.cardio.settings import Compute, StrokeVolumeSettings
from gpuemd.cohort.recordings import load_recording
from gpuemd.cohort.results import load_choice, pack, unpack
from gpuemd.cohort.store import Store, add_array, fingerprint
from gpuemd.engine.batching.sums import Sums
from gpuemd.engine.methods.decompose import decompose, from_sums
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import prepare
from gpuemd.io.recording import Recording

SLICE_SAMPLES = 2e8  # members times samples in one slice of an ensemble: about half a minute
MOST_SLICES = 256


@dataclass(frozen=True)
class StrokeVolumeJob:
    """Its parts are windows."""

    settings: StrokeVolumeSettings
    selection: Selection

    @property
    def description(self) -> dict[str, Any]:
        return {
            "kind": "stroke_volume",
            "settings": self.settings.stated(),
            "selection": asdict(self.selection),
        }

    def prepare(self, recording: Recording, compute: Compute) -> dict[str, Any]:
        choice = choose(recording, self.selection, self.settings, compute)
        return {"choice": asdict(choice), "parts": len(self._windows(recording, choice))}

    def part(
        self, recording: Recording, plan: dict[str, Any], index: int, compute: Compute
    ) -> dict[str, Any]:
        choice = load_choice(plan["choice"])
        window = self._windows(recording, choice)[index]
        return pack(analyse_window(choice.record(recording), window, self.settings, compute))

    def finish(self, recording: Recording, plan: dict[str, Any], parts: Any, group: Any) -> None:
        choice = load_choice(plan["choice"])
        belt = choice.belt(recording)
        whole = join(
            [unpack(p) for p in parts],
            self._windows(recording, choice),
            0.0,
        )
        for name, values in pack(whole).items():
            prefix = name.partition("_")[0]
            dims = {
                "cardiac": ["sample"],
                "modes": ["mode", "mode_sample"],
                "scores": ["score"],
                "sample": ["about"],
                "notes": ["note"],
            }
            add_array(group, name, values, dims.get(prefix, ["beat"]))
        group.attrs.update(
            choice=plan["choice"],
            fs=belt.fs,
            unit=size_unit(belt.unit, self.settings),
            version=__version__,
        )

    def _windows(self, recording: Recording, choice: Choice) -> list[Window]:
        belt = choice.belt(recording)
        return plan_windows(belt.size / belt.fs, self.settings.method)


@dataclass(frozen=True)
class EnsembleJob:
    """Its parts are slices of the members."""

    settings: EmdSettings
    channel: str

    @property
    def description(self) -> dict[str, Any]:
        return {"kind": "modes", "settings": self.settings.stated(), "channel": self.channel}

    def prepare(self, recording: Recording, compute: Compute) -> dict[str, Any]:
        members, samples = (
            self.settings.members,
            prepare(_whole(recording, self.channel), self.settings.modes).rows.size,
        )
        size = 16 * math.ceil(max(SLICE_SAMPLES / samples, members / MOST_SLICES) / 16)
        return {"size": size, "parts": math.ceil(members / size)}

    def part(
        self, recording: Recording, plan: dict[str, Any], index: int, compute: Compute
    ) -> dict[str, Any]:
        first = index * plan["size"]
        settings = replace(
            self.settings,
            first_member=first,
            members=min(plan["size"], self.settings.members - first),
        )
        d = decompose(recording[self.channel][:], settings, compute.backend, compute.threads)
        assert d._sums is not None
        sums = (*d._sums.modes, *d._sums.squares, d._sums.residue)
        return {
            "backend": np.array(d.backend),
            **{f"sum_{k}": total for k, total in enumerate(sums)},
        }

    def finish(self, recording: Recording, plan: dict[str, Any], parts: Any, group: Any) -> None:
        total, backends = None, set()
        for part in parts:
            backends.add(str(part.pop("backend")))
            *arrays, residue = (part[f"sum_{k}"] for k in range(len(part)))
            sums = Sums(arrays[: len(arrays) // 2], arrays[len(arrays) // 2 :], residue)
            total = sums if total is None else total + sums
        assert total is not None
        channel = recording[self.channel]
        signals = prepare(channel[:], self.settings.modes)
        d = from_sums(
            signals,
            self.settings,
            "+".join(sorted(backends)),
            total,
            (range(self.settings.members),),
        )
        dataset = d.to_xarray()
        for name, array in dataset.variables.items():
            add_array(group, str(name), array.to_numpy(), list(map(str, array.dims)))
        group.attrs.update(backend=d.backend, fs=channel.fs, unit=channel.unit, version=__version__)


def _whole(recording: Recording, channel: str) -> np.ndarray:
    if not np.isfinite(x := recording[channel][:]).all():
        raise ValueError(f"{channel!r} has NaN. Decompose it with: gpuemd decompose --omit-missing")
    return x


Job = StrokeVolumeJob | EnsembleJob


def run_name(job: Job) -> str:
    """It follows the settings, so other settings make another result and leave the first."""
    return f"{job.settings.method}-{fingerprint(job.description)}"


@dataclass(frozen=True)
class Task:
    """One job on one recording."""

    store: Store
    job: Job
    key: str
    compute: Compute

    @property
    def result(self) -> str:
        return f"results/{run_name(self.job)}/{self.key}"

    @property
    def scratch(self) -> str:
        return f"scratch/parts/{run_name(self.job)}/{self.key}"

    def prepare(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self.store.get(f"{self.scratch}/plan.json")))
        except FileNotFoundError:
            plan = self.job.prepare(load_recording(self.store, self.key), self.compute)
        self._keep("plan.json", json.dumps(plan).encode())
        return plan

    def part(self, plan: dict[str, Any], index: int) -> None:
        if not self.store.exists(f"{self.scratch}/{index}.npz") and not self.store.has(self.result):
            buffer = io.BytesIO()
            np.savez(
                buffer,
                **self.job.part(load_recording(self.store, self.key), plan, index, self.compute),
            )
            self._keep(f"{index}.npz", buffer.getvalue())

    def finish(self, plan: dict[str, Any], *done: None) -> None:
        if not self.store.has(self.result):
            files = (
                self.store.get(f"{self.scratch}/{index}.npz") for index in range(plan["parts"])
            )
            parts = (dict(np.load(io.BytesIO(file), allow_pickle=False)) for file in files)
            recording = load_recording(self.store, self.key)
            self.store.publish(
                self.result, lambda group: self.job.finish(recording, plan, parts, group)
            )
        self.store.remove(self.scratch)

    def _keep(self, name: str, content: bytes) -> None:
        try:
            self.store.put(f"{self.scratch}/{name}", content)
        except FileNotFoundError:  # another run finished this recording, and cleared the folder
            if not self.store.has(self.result):
                raise
