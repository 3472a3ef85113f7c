"""From parsed arguments to the settings that sv and run share."""

from argparse import Namespace

from gpuemd.cardio.settings import StrokeVolumeSettings
from gpuemd.cohort.selection import Selection


def settings_from(args: Namespace) -> StrokeVolumeSettings:
    return StrokeVolumeSettings(
        args.method, args.members, args.paper_modes, not args.no_pool, args.inverted, args.seed
    )


def selection_from(args: Namespace) -> Selection:
    weights = args.coefficients and tuple(args.coefficients)
    return Selection(
        tuple(args.belt or ()),
        args.ecg,
        args.no_ecg,
        args.airflow,
        args.airflow_unit,
        weights,
        args.ratio,
    )
