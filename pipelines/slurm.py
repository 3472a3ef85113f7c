"""Run a store on a SLURM cluster. It is `gpuemd run STORE --slurm`, and takes the same options."""

import sys

from gpuemd.cli import main

if __name__ == "__main__":
    raise SystemExit(main(["run", "--slurm", *sys.argv[1:]]))
