"""The command line: thin commands over the rest of the package.

It uses argparse, and a command imports what it needs only to run, so that help is instant.
"""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence

from gpuemd.cli.messages import EXPECTED, complain, show_warning
from gpuemd.cli.parser import build_parser
from gpuemd.needs import naming_packages

# New objects between collections. At Python's 700, a fifth of the imports' time goes to them.
COLLECT_EVERY = 100_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for success, 1 for any failure, and 2 for bad usage."""
    parser = build_parser()
    args = parser.parse_args(argv)
    if args.command is None:
        parser.print_help()
        return 2
    if argv is None:  # the process is the command's own
        _tune_process()
    if hasattr(sys.stdout, "reconfigure"):  # a channel's name must not break a plain console
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        try:
            with naming_packages():
                return int(args.handler(args) or 0)
        except KeyboardInterrupt:
            complain("stopped. No file was left half-written.")
            return 130
        except BrokenPipeError:  # the reader, such as head, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except Exception as error:
            if os.environ.get("GPUEMD_DEBUG"):
                raise
            unexpected = (
                f"unexpected {error!r}. Set GPUEMD_DEBUG=1 for details, and please report it."
            )
            complain(
                str(error) if isinstance(error, (*EXPECTED, ModuleNotFoundError)) else unexpected
            )
            return 1


def _tune_process() -> None:
    # Our matrices are small. BLAS would start a thread for each core, which spins a while.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from gpuemd.engine.machine import keep_freed_memory
    from gpuemd.engine.processes import own_this_process

    own_this_process()
    keep_freed_memory()
    gc.set_threshold(COLLECT_EVERY)
    atexit.register(gc.freeze)  # which spares a last search through every library
