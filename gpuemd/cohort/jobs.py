"""The work on one recording, in three steps: prepare, many parts, and finish."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gpuemd._version import __version__
from gpuemd.analysis.channels import Selection, choose
from gpuemd.cardio.belt.corrections import NO_CORRECTIONS, Corrections
from gpuemd.cardio.belt.joining import finish, size_unit
from gpuemd.cardio.belt.one_window import first_pass
from gpuemd.cardio.belt.plan import Plan, plan_record
from gpuemd.cardio.settings import REVISIONS, Compute, StrokeVolumeSettings
from gpuemd.cohort.drafts import pack_drafts, unpack_drafts
from gpuemd.cohort.results import load_choice, save_piece
from gpuemd.cohort.store import fingerprint
from gpuemd.cohort.zarr_arrays import Draft
from gpuemd.engine.backends.cuda import count_gpus
from gpuemd.engine.batching.sums import Sums
from gpuemd.engine.methods.decompose import decompose, from_sums
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import prepare
from gpuemd.io.recording import Recording

SLICE_SAMPLES = 2e8  # members times samples in one slice of an ensemble: one batch of a GPU
GPU_SLICE_SAMPLES = 2e10  # a hundred times that, so that a slice fills a GPU many times over
LEAST_GPU_SLICES = 32  # so that the GPUs of a few machines share one
MOST_SLICES = 256


@dataclass(frozen=True)
class StrokeVolumeJob:
    """Its parts are the windows' first passes."""

    settings: StrokeVolumeSettings
    selection: Selection
    corrections: Corrections = NO_CORRECTIONS  # of the one recording that a task is for

    @property
    def description(self) -> dict[str, Any]:
        return {
            "kind": "stroke_volume",
            "settings": self.settings.stated(),
            "selection": asdict(self.selection),
            "revision": REVISIONS[self.settings.method],
        }

    def prepare(self, recording: Recording, compute: Compute) -> dict[str, Any]:
        choice = choose(recording, self.selection, self.settings, compute, self.corrections)
        plan = plan_record(choice.inputs(recording, self.corrections), self.settings)
        return {"choice": asdict(choice), "record": asdict(plan), "parts": len(plan.windows)}

    def part(
        self, recording: Recording, plan: dict[str, Any], index: int, compute: Compute
    ) -> dict[str, Any]:
        inputs = load_choice(plan["choice"]).inputs(recording, self.corrections)
        window = Plan(**plan["record"]).windows[index]
        return pack_drafts(first_pass(inputs, window, self.settings, compute))

    def finish(self, recording: Recording, plan: dict[str, Any], parts: Any, group: Draft) -> None:
        belt = load_choice(plan["choice"]).belt(recording)
        drafts = [draft for part in parts for draft in unpack_drafts(part)]
        save_piece(
            group,
            finish(drafts, Plan(**plan["record"]), self.settings),
            choice=plan["choice"],
            fs=belt.fs,
            unit=size_unit(belt.unit, self.settings),
            version=__version__,
            revision=self.description["revision"],
            corrections=asdict(self.corrections),
        )


@dataclass(frozen=True)
class EnsembleJob:
    """Its parts are slices of the members."""

    settings: EmdSettings
    channel: str

    @property
    def description(self) -> dict[str, Any]:
        return {"kind": "modes", "settings": self.settings.stated(), "channel": self.channel}

    def prepare(self, recording: Recording, compute: Compute) -> dict[str, Any]:
        signals = prepare(_whole(recording, self.channel), self.settings.modes)
        return self.slices(signals.rows.size, compute)

    def slices(self, samples: int, compute: Compute) -> dict[str, Any]:
        """The plan, for a channel of so many samples."""
        members = self.settings.members
        samples = max(samples, 1)
        on_gpu = compute.backend == "cuda" or (compute.backend == "auto" and count_gpus() > 0)
        shared = min(GPU_SLICE_SAMPLES, members * samples / LEAST_GPU_SLICES)
        most = max(SLICE_SAMPLES, shared * on_gpu)
        size = 16 * math.ceil(max(most / samples, members / MOST_SLICES) / 16)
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
        more = {"efforts": d._sums.efforts, "checks": d._sums.checks, "gaps": d._sums.gaps}
        return {
            "backend": np.array(d.backend),
            **{name: np.asarray(value) for name, value in more.items() if value is not None},
            **{f"sum_{k}": total for k, total in enumerate(sums)},
        }

    def finish(self, recording: Recording, plan: dict[str, Any], parts: Any, group: Draft) -> None:
        total = None
        backends = set()
        for part in parts:
            backends.add(str(part.pop("backend")))
            more = part.pop("efforts", None), int(part.pop("checks", 0)), part.pop("gaps", None)
            *arrays, residue = (part[f"sum_{k}"] for k in range(len(part)))
            sums = Sums(arrays[: len(arrays) // 2], arrays[len(arrays) // 2 :], residue, *more)
            total = sums if total is None else total + sums
        assert total is not None
        channel = recording[self.channel]
        signals = prepare(channel[:], self.settings.modes)
        dataset = from_sums(signals, self.settings, "+".join(sorted(backends)), total).to_xarray()
        time = recording.start + np.arange(channel.size) / channel.fs
        for name, array in dataset.assign_coords(time=time).variables.items():
            group.add(str(name), array.to_numpy(), list(map(str, array.dims)))
        group.attributes.update(
            dataset.attrs, fs=channel.fs, unit=channel.unit, version=__version__
        )


def _whole(recording: Recording, channel: str) -> np.ndarray:
    if not np.isfinite(x := recording[channel][:]).all():
        raise ValueError(f"{channel!r} has NaN. Decompose it with: gpuemd decompose --omit-missing")
    return x


Job = StrokeVolumeJob | EnsembleJob


def run_name(job: Job) -> str:
    """It follows the settings and the method's revision, so either makes another result."""
    return f"{job.settings.method}-{fingerprint(job.description)}"


def earlier_names(job: Job) -> list[str]:
    """What earlier revisions called this run. The first two shared a name."""
    about = dict(job.description)
    revision = about.pop("revision", None)
    earlier = (
        [] if revision is None else [about, *(about | {"revision": k} for k in range(3, revision))]
    )
    return [f"{job.settings.method}-{fingerprint(description)}" for description in earlier]
