"""Puts the compiled kernel into a wheel. Zig is fetched only where no other compiler will do.

GPUEMD_TARGET is a wheel's platform tag, to build for that platform, or "none" for no kernel.
"""

import os
import runpy
import subprocess
import sysconfig
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

kernels = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("kernels.py"))))
ASKED = os.environ.get("GPUEMD_TARGET")
if ASKED not in (None, "none", *kernels.TARGETS):
    raise SystemExit(f"GPUEMD_TARGET must be none, or one of {', '.join(kernels.TARGETS)}.")
TARGET = kernels.TARGETS.get(ASKED) if ASKED else kernels.own_target()


@cache
def compiler() -> list[str] | None:
    return None if ASKED else kernels.own_compiler()


class KernelHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return [kernels.ZIGLANG] if TARGET and not compiler() else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.folder = tempfile.TemporaryDirectory()
        if not (TARGET or compiler()):
            return
        try:
            libraries = kernels.build(Path(self.folder.name), TARGET, compiler())
        except subprocess.CalledProcessError:
            if ASKED:
                raise
            return  # the install succeeds, and warns on first use that it has NumPy alone
        files = {str(path): f"gpuemd/engine/kernels/{path.name}" for path in libraries}
        build_data["force_include"].update(files)
        own = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(tag=f"py3-none-{ASKED or own}", pure_python=False)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.folder.cleanup()
