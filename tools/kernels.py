"""Compiles the CPU kernel: with this machine's compiler, or with Zig's for any platform.

There is one library for each instruction set. They have a plain C interface and are loaded with
ctypes, so the build needs no Python headers, and no wide instruction leaks into a narrower one.
"""

import os
import platform
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "gpuemd/engine/kernels/cpu.cpp"
ZIGLANG = "ziglang>=0.15,<0.18"
ZIG = [sys.executable, "-m", "ziglang", "cc"]
# Each wheel's platform tag, and Zig's name for it.
TARGETS = {
    "manylinux2014_x86_64": "x86_64-linux-gnu.2.17",
    "manylinux2014_aarch64": "aarch64-linux-gnu.2.17",
    "macosx_11_0_x86_64": "x86_64-macos.11.0",
    "macosx_11_0_arm64": "aarch64-macos.11.0",
    "win_amd64": "x86_64-windows-gnu",
    "win_arm64": "aarch64-windows-gnu",
}
FLAGS = [
    "-std=c++17", "-O3", "-funroll-loops", "-fno-math-errno", "-ffp-contract=fast",
    "-fopenmp-simd", "-DKERNEL_SIMD_PRAGMAS", "-fno-exceptions", "-fno-rtti",
    "-fvisibility=hidden", "-shared", "-fPIC",
]  # fmt: skip
AVX2 = ["-mavx2", "-mfma", "-mbmi", "-mbmi2"]
AVX512 = [*AVX2, *(f"-mavx512{part}" for part in ("f", "dq", "bw", "vl"))]
UNITS = {"baseline": [], "avx2": AVX2, "avx512": [*AVX512, "-mprefer-vector-width=512"]}
ZIG_UNITS = {"baseline": "baseline", "avx2": "x86_64_v3", "avx512": "x86_64_v4"}
PROBE = (
    "template <int N> int f() { if constexpr (N) return __builtin_bit_cast(int, 1.f); return 0; }"
)


def own_target() -> str | None:
    """Zig's name for this Python's platform, which on an emulated one is not the machine's."""
    machine = sysconfig.get_platform().rpartition("-")[2] if os.name == "nt" else platform.machine()
    cpu = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine.lower(), machine)
    linux = "linux-gnu.2.17" if platform.libc_ver()[0] == "glibc" else "linux-musl"
    system = {"win32": "windows-gnu", "darwin": "macos.11.0", "linux": linux}.get(sys.platform)
    return f"{cpu}-{system}" if system and cpu in ("x86_64", "aarch64") else None


def own_compiler() -> list[str] | None:
    """GCC 11 or later, or Clang, if one works. MSVC lacks the vector types."""
    # Without its tools, a Mac's c++ only opens a window that offers them.
    if os.name == "nt" or (sys.platform == "darwin" and not _succeeds(["xcode-select", "-p"])):
        return None
    with tempfile.TemporaryDirectory() as folder:
        (probe := Path(folder, "probe.cpp")).write_text(PROBE)
        for name in [os.environ["CXX"]] if "CXX" in os.environ else ["c++", "g++", "clang++"]:
            if _succeeds([*shlex.split(name), *FLAGS, str(probe), "-o", f"{folder}/probe.so"]):
                return shlex.split(name)
    return None


def _succeeds(command: list[str]) -> bool:
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def build(folder: Path, target: str | None, compiler: list[str] | None = None) -> list[Path]:
    """The libraries for `target`, by `compiler` or else by Zig."""
    units = list(UNITS) if (target or "").startswith("x86_64") else ["baseline"]
    ending = ".dll" if "windows" in (target or "") else ".so"

    def compile_one(unit: str) -> Path:
        tool = [*compiler, *UNITS[unit]] if compiler else zig(str(target), ZIG_UNITS[unit])
        path = folder / unit / f"sift-{unit}{ending}"
        path.parent.mkdir()  # the linker leaves other files, of one name for every unit
        subprocess.run([*tool, *FLAGS, "-x", "c++", str(SOURCE), "-o", str(path)], check=True)
        return path

    with ThreadPoolExecutor() as pool:
        return list(pool.map(compile_one, units))


def zig(target: str, cpu: str = "baseline") -> list[str]:
    wide = ["-mprefer-vector-width=512"] * (cpu == "x86_64_v4")
    # The kernel needs no C runtime, and Zig would take minutes to build Windows' own.
    bare = [
        "-nostdlib",
        "-ffreestanding",
        "-fbuiltin",
        "-rtlib=compiler-rt",
        "-Wl,--entry=on_load",
    ] * ("windows" in target)
    return [*ZIG, "-target", target, f"-mcpu={cpu}", "-g0", "-s", *wide, *bare]
