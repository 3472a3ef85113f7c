"""The list of commands. Each is a module with SUMMARY, EXAMPLE, `arguments` and `run`."""

import argparse
from importlib import import_module
from typing import Any

from gpuemd._version import __version__

COMMANDS = (
    "demo",
    "sv",
    "pulse",
    "compare",
    "decompose",
    "info",
    "import_",
    "run",
    "status",
    "export",
    "check",
)


def build_parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = argparse.ArgumentParser(
        prog="gpuemd",
        description="Stroke volume from a breathing belt, on a fast ensemble EMD engine.",
        epilog="Example:\n  gpuemd demo\n  gpuemd sv night.edf --out results",
        **style,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for module in COMMANDS:
        command = import_module(f"gpuemd.cli.{module}")
        name = module.rstrip("_")
        sub = commands.add_parser(
            name,
            help=command.SUMMARY,
            description=f"{command.SUMMARY[0].upper()}{command.SUMMARY[1:]}.",
            epilog=f"Example:\n  gpuemd {name} {command.EXAMPLE}",
            **style,
        )
        sub.set_defaults(handler=command.run)
        command.arguments(sub.add_argument)
    return parser
