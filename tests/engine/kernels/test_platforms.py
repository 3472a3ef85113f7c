"""The wheels' libraries, run by an emulator: each kernel call goes down a pipe to a small host."""

import ctypes
import os
import shutil
import struct
import subprocess
import sys
import zipfile
from pathlib import Path
from threading import Lock

import numpy as np
import pytest

import gpuemd
from gpuemd.engine import native
from gpuemd.engine.backends import cpu
from gpuemd.engine.selfcheck import compare_with_reference
from tools import kernels

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")]
TYPES = {int: "int", bool: "int", np.int64: "long long", np.uint64: "long long", float: "double"}
ARM_ROOT = "/usr/aarch64-linux-gnu"
HOST = """
typedef long long word;
#ifdef _WIN32  // with no C runtime, which would take minutes to build
void *GetStdHandle(int), *LoadLibraryA(const char*), *GetProcAddress(void*, const char*);
int ReadFile(void*, void*, int, int*, void*), WriteFile(void*, void*, int, int*, void*);
void ExitProcess(int);
static int read(int, void* p, int n) { return ReadFile(GetStdHandle(-10), p, n, &n, 0) ? n : 0; }
static int write(int, void* p, int n) { return WriteFile(GetStdHandle(-11), p, n, &n, 0) ? n : 0; }
#define dlopen(path, how) LoadLibraryA(path)
#define dlsym GetProcAddress
#define _exit ExitProcess
#define main on_load
#else
#include <dlfcn.h>
#include <unistd.h>
#endif
static char memory[1 << 27] __attribute__((aligned(64)));
static void pass(int out, void* start, word n) {
    for (char* p = start; n;) {
        word done = out ? write(1, p, n) : read(0, p, n);
        if (done <= 0) _exit(0);
        p += done, n -= done;
    }
}
int main(void) {
    void* library = dlopen("./LIBRARY", RTLD_NOW);
    word head[3] = {((int (*)(void))dlsym(library, "widest_vector"))()};
    for (pass(1, head, 8);;) {
        union { word i; double d; } a[32];
        pass(0, head, 24), pass(0, a, 8 * head[2]), pass(0, memory, head[1]);
        switch (head[0]) { CALLS }
        pass(1, memory, head[1]);
    }
}
"""


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheels")
    command = [sys.executable, "-m", "tools.wheels", folder]
    subprocess.run(command, cwd=Path(kernels.__file__).parents[1], check=True)
    for tag in kernels.TARGETS:
        zipfile.ZipFile(next(folder.glob(f"*-py3-none-{tag}.whl"))).extractall(folder / tag)
    return folder


def signature(function, args):
    return function, tuple(TYPES.get(type(a), "char*") for a in args)


def check_all():
    """The self-check, and the calls that only one short signal makes."""
    x = np.random.default_rng(0).standard_normal(300)
    ours, reference = (gpuemd.emd(x, backend=name).imfs for name in ("cpu", "numpy"))
    return [*compare_with_reference("cpu"), ("short", 0, np.allclose(ours, reference))]


def record_calls(monkeypatch):
    """The functions that the check calls, and their arguments' types."""
    seen, real = {}, native.call

    def call(unit, function, *args):
        seen.setdefault(signature(function, args), len(seen))
        real(unit, function, *args)

    with monkeypatch.context() as patch:
        patch.setattr(native, "call", call)
        check_all()
    return seen


def host_source(calls):
    values = {"double": "a[{0}].d", "char*": "a[{0}].i < 0 ? 0 : memory + a[{0}].i"}
    cases = [
        f'case {number}: ((void (*)({", ".join(types)}))dlsym(library, "{name}"))('
        + ", ".join(values.get(kind, "a[{0}].i").format(i) for i, kind in enumerate(types))
        + "); break;"
        for (name, types), number in calls.items()
    ]
    return HOST.replace("CALLS", "\n".join(cases))


def call_host(host, number, args):
    """Send each array's whole memory, with its alignment, and copy it back afterwards."""
    owners, size, words = {}, 0, b""
    for a in args:
        if isinstance(a, np.ndarray):
            owner = a
            while isinstance(owner.base, np.ndarray):
                owner = owner.base
            if id(owner) not in owners:
                size += (owner.ctypes.data - size) % 64
                owners[id(owner)] = owner, size
                size += owner.nbytes
            words += struct.pack("q", owners[id(owner)][1] + a.ctypes.data - owner.ctypes.data)
        else:
            words += struct.pack("d" if type(a) is float else "q", -1 if a is None else a)
    memory = bytearray(size)
    for owner, at in owners.values():
        memory[at : at + owner.nbytes] = ctypes.string_at(owner.ctypes.data, owner.nbytes)
    host.stdin.write(struct.pack("3q", number, size, len(args)) + words + memory)
    host.stdin.flush()
    after = host.stdout.read(size)
    assert len(after) == size, "the host crashed"
    for owner, at in owners.values():
        if after[at : at + owner.nbytes] != memory[at : at + owner.nbytes]:
            ctypes.memmove(owner.ctypes.data, after[at : at + owner.nbytes], owner.nbytes)


def test_every_wheel_has_its_libraries_with_their_entry_points(wheels):
    for tag, target in kernels.TARGETS.items():
        libraries = list((wheels / tag).glob("gpuemd/engine/kernels/sift-*"))
        assert len(libraries) == (3 if target.startswith("x86_64") else 1)
        start = {"m": b"\x7fELF", "w": b"MZ"}[tag[0]] if "macos" not in tag else b"\xcf\xfa\xed\xfe"
        for content in map(Path.read_bytes, libraries):
            assert content.startswith(start) and b"widest_vector" in content


@pytest.mark.parametrize(
    "tag, emulator, library",
    [
        ("win_amd64", "wine", "sift-baseline.dll"),
        ("win_amd64", "wine", "sift-avx2.dll"),
        ("manylinux2014_aarch64", "qemu-aarch64", "sift-baseline.so"),
    ],
)
def test_a_foreign_library_matches_the_reference(
    wheels, tmp_path, monkeypatch, tag, emulator, library
):
    if not shutil.which(emulator) or "avx2" not in native.vector_units():
        pytest.skip(f"needs {emulator}, and a processor with AVX2")
    if emulator != "wine" and not Path(ARM_ROOT).exists():
        pytest.skip("needs Debian's libc6-arm64-cross")
    monkeypatch.setattr(cpu, "SHARED", 500)  # so that the lone signals take the staged way too
    calls, lock = record_calls(monkeypatch), Lock()
    (tmp_path / "host.c").write_text(host_source(calls).replace("LIBRARY", library))
    compile_ = [*kernels.zig(kernels.TARGETS[tag]), "-O1", "host.c", "-o", "host.exe"]
    compile_ += ["-std=gnu23", *["-lkernel32", "-Wl,--subsystem,console"] * (emulator == "wine")]
    subprocess.run(compile_, cwd=tmp_path, check=True)
    shutil.copy(wheels / tag / "gpuemd/engine/kernels" / library, tmp_path)
    env = {"WINEPREFIX": f"{wheels}/wine", "WINEDEBUG": "-all", "QEMU_LD_PREFIX": ARM_ROOT}
    env["WINEDLLOVERRIDES"] = "mscoree=;mshtml="  # or it offers to download them
    with subprocess.Popen(
        [emulator, "./host.exe"],
        cwd=tmp_path, env=os.environ | env, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
    ) as host:  # fmt: skip
        (widest,) = struct.unpack("q", host.stdout.read(8))
        assert widest == (
            native.VECTOR_BYTES[native.vector_units()[0]] if emulator == "wine" else 16
        )
        made = []

        def call(unit, function, *args):
            with lock:
                made.append(calls[signature(function, args)])
                call_host(host, made[-1], args)

        monkeypatch.setattr(native, "call", call)
        rows = check_all()
    assert set(made) == set(calls.values()) and [row for row in rows if not row[2]] == []
