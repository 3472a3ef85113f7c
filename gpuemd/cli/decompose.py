"""gpuemd decompose."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import gpuemd
from gpuemd.cli import options

SUMMARY = "decompose channels, and write their modes as Zarr"
EXAMPLE = "night.edf --channel Thorax --members 1000 --out modes.zarr"


def arguments(add: options.Add) -> None:
    add("file", type=Path, metavar="FILE")
    add("--channel", metavar="NAME", help="default: the only channel, or else the belt")
    add("--channels", nargs="+", metavar="NAME", help="several at once; for memd, default: all")
    add(
        "--method",
        choices=("emd", *options.ENSEMBLES, "ceemdan", "iceemdan", "mask_sift", "memd", "vmd"),
        default="eemd",
        help="default: eemd",
    )
    add("--members", type=int, default=100, metavar="N", help="pairs, for ceemd (default: 100)")
    add("--seed", type=int, default=0, help="default: 0")
    options.ensemble(add)
    add("--exact", action="store_true", help="sift an ensemble on the full grid, in float64")
    add("--envelope", choices=("cubic", "pchip"), default="cubic", help="pchip cannot overshoot")
    add("--ends", choices=("linear", "mirror"), help="default: linear, which suits a trend")
    add("--masks", type=float, nargs="+", metavar="HZ", help="for mask_sift; default: halving")
    add("--iterate", action="store_true", help="move the masks to their modes' frequencies")
    add("--directions", type=int, metavar="N", help="for memd (default: 64)")
    add("--noise-channels", type=int, metavar="N", help="for memd (default: 0)")
    add("--alpha", type=float, help="for vmd: the larger, the narrower its bands (default: 2000)")
    add("--window", type=int, metavar="N", help="use only this many past samples at each time")
    add("--omit-missing", action="store_true", help="bridge short gaps, and split at long ones")
    options.reading(add)
    add("--out", type=options.local_path, default=Path("modes.zarr"), help="default: modes.zarr")
    options.compute(add)


def run(args: Namespace) -> None:
    import numpy as np
    import xarray as xr

    from gpuemd.engine.methods.by_name import FAMILY
    from gpuemd.io.output import whole_file

    about = args.out / "zarr.json"
    if args.out.exists() and not (
        about.is_file() and '"gpuemd_modes"' in about.read_text(encoding="utf-8")
    ):
        raise ValueError(
            f"{args.out} exists, and does not hold earlier modes. Choose another --out."
        )
    recording = gpuemd.read(args.file, **options.reading_keywords(args))
    channels = _channels(recording, args)
    first = channels[0]
    names = [channel.name for channel in channels]
    print(f"{args.file}\nChannel: {', '.join(map(repr, names))}.", flush=True)
    time = recording.start + np.arange(first.size) / first.fs
    x = xr.DataArray(
        [c.values for c in channels], {"channel": np.array(names, object), "time": time}
    )
    if len(channels) == 1 and args.method != "memd":
        x = x.isel(channel=0, drop=True)
    keywords = _keywords(args, first.fs)
    if args.window is None:
        d = FAMILY[args.method](x, **keywords)
    else:
        d = gpuemd.rolling(x, args.window, args.method, **keywords)
    dataset = d.to_xarray().assign_attrs(
        gpuemd_modes=1,
        version=gpuemd.__version__,
        channel=names if len(names) > 1 else first.name,
        unit=[channel.unit for channel in channels] if len(names) > 1 else first.unit,
        fs=first.fs,
    )
    with whole_file(args.out) as draft:
        dataset.to_zarr(draft, zarr_format=3, consolidated=False)
    table = gpuemd.mode_table(d, first.fs).to_string(float_format="{:.3g}".format)
    print(f"{d!r}\n{table}\nWrote {args.out}")


def _channels(recording: "gpuemd.Recording", args: Namespace) -> "list[gpuemd.Channel]":
    import numpy as np

    from gpuemd.io.naming import find_belts, is_pair
    from gpuemd.io.recording import listing

    if args.channel and args.channels:
        raise ValueError("Give --channel or --channels, but not both.")
    asked = [args.channel] if args.channel else args.channels
    names = asked or recording.channels
    if not asked and len(names) > 1 and args.method != "memd":
        try:
            belts = find_belts(recording)
        except ValueError:
            belts = []
        if len(belts) != 1 and not is_pair(recording, belts):
            raise ValueError(f"Choose a channel with --channel from {listing(names)}.")
        names = belts[:1]
    channels = [recording[name] for name in names]
    if len({(channel.fs, channel.size) for channel in channels}) > 1:
        rates = ", ".join(f"{channel.name!r} {channel.fs:g} Hz" for channel in channels)
        raise ValueError(f"Choose channels of one rate and length with --channels: {rates}.")
    for channel in () if args.omit_missing else channels:
        if (missing := np.isnan(channel.values)).any():
            raise ValueError(
                f"{channel.name!r} has missing samples, the first at "
                f"{recording.start + missing.argmax() / channel.fs:.3f} s. Choose a span without "
                "any, with --start and --stop, or pass --omit-missing."
            )
    return channels


def _keywords(args: Namespace, fs: float) -> dict[str, Any]:
    """The method's options. One that it does not have is refused, not ignored."""
    own: dict[str, Any] = {"ends": args.ends or "linear"}
    allowed = {"ends"}
    if args.method == "mask_sift":
        own |= {"fs": fs, "masks": args.masks, "iterate": args.iterate}
        allowed |= {"masks", "iterate"}
    elif args.method == "memd":
        allowed = {"directions", "noise_channels"}
        own = {name: getattr(args, name) for name in allowed if getattr(args, name) is not None}
        own |= {"noise": args.noise, "seed": args.seed}
    elif args.method == "vmd":
        if args.modes is None:
            raise ValueError("--method vmd needs the number of --modes.")
        allowed = {"alpha"}
        own = {} if args.alpha is None else {"alpha": args.alpha}
    elif args.method != "emd":
        own |= {"noise": args.noise, "seed": args.seed, "exact": args.exact}
        own["pairs" if args.method == "ceemd" else "members"] = args.members
        allowed |= {"exact"}
    for name in ("ends", "masks", "iterate", "directions", "noise_channels", "exact", "alpha"):
        if getattr(args, name) and name not in allowed:
            raise ValueError(
                f"--{name.replace('_', '-')} does not apply to --method {args.method}."
            )
    sifting = () if args.method == "vmd" else ("sifts", "envelope")
    shared = {name: getattr(args, name) for name in (*sifting, "modes", "backend", "threads")}
    return own | shared | {"nan_policy": "omit" if args.omit_missing else "raise"}
