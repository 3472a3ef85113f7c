import signal
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import gpuemd
from gpuemd.engine import progress
from gpuemd.engine.backends.base import Backend
from gpuemd.engine.backends.philox import philox, white_noise
from gpuemd.engine.methods import decompose


def belt(n):
    t = np.arange(n) / 100
    return np.sin(2 * np.pi * 0.25 * t) + 0.1 * np.sin(2 * np.pi * 1.1 * t)


def rms(x):
    return np.sqrt(np.mean(x**2, axis=-1))


@cache
def reference(n):
    return gpuemd.eemd(belt(n), members=8, noise=1.6, backend="numpy")


def test_philox_gives_random123s_known_answers():
    counter = [np.array([w], np.uint64) for w in (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344)]
    words = [int(w[0]) for w in philox(counter, 0x299F31D0_A4093822)]
    assert words == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


def test_the_noise_is_white_and_gaussian():
    noise = white_noise(5, np.arange(4), 20_001)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    shifted = np.vstack([noise[:, 2:], noise[:, 1:-1], noise[:, :-2]])
    assert np.abs(np.corrcoef(shifted) - np.eye(12)).max() < 0.03


def test_eemd_sums_to_the_signal_plus_the_mean_noise(backend):
    x, seed = belt(1001), 2**63 + 7
    d = gpuemd.eemd(x, members=5, noise=0.5, seed=seed, backend=backend)
    expected = x + 0.5 * x.std() * white_noise(seed, np.arange(5), 1001).mean(axis=0)
    np.testing.assert_allclose(d.imfs.sum(axis=0) + d.residue, expected, atol=2e-5)


@pytest.mark.parametrize("n", [12_000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_every_mode_agrees_with_numpy_within_the_standard_error(compiled, n):
    d = gpuemd.eemd(belt(n), members=8, noise=1.6, backend=compiled)
    assert (rms(d.imfs - reference(n).imfs) <= 0.5 * rms(reference(n).stderr)).all()


def test_coarse_grids_and_float32_change_no_more_than_the_standard_error(monkeypatch):
    x = belt(12_000) + np.sin(np.arange(12_000) / 900)
    d = gpuemd.eemd(x, members=100)
    plan = decompose.make_plan(d.settings, len(x))
    assert plan.dtype == np.float32 and plan.lengths[-1] < 200
    exact = replace(plan, dtype=np.dtype(float), lengths=(len(x),) * len(plan.lengths))
    monkeypatch.setattr(decompose, "make_plan", lambda *_: exact)
    assert (rms(d.imfs - gpuemd.eemd(x, members=100).imfs) < 1.2 * rms(d.stderr))[:10].all()


@pytest.mark.parametrize("method", [gpuemd.eemd, gpuemd.iceemdan])
def test_the_thread_count_changes_nothing(method):
    one, two = (method(belt(9000), 70, backend="cpu", threads=k) for k in (1, 2))
    np.testing.assert_array_equal(one.imfs, two.imfs)


@pytest.mark.parametrize("method", [gpuemd.emd, gpuemd.eemd])
def test_white_noise_gives_a_dyadic_filter_bank(method):
    imfs = method(np.random.default_rng(0).standard_normal(40_000), modes=8).imfs
    crossings = np.diff(imfs > 0).sum(axis=1)
    np.testing.assert_allclose(crossings[:-1] / crossings[1:], 2, rtol=0.12)


@pytest.mark.parametrize("method", [gpuemd.eemd, gpuemd.ceemd])
def test_stderr_is_the_spread_over_seeds(method):
    runs = [method(belt(3000), 48, modes=8, seed=seed) for seed in range(20)]
    spread = rms(np.std([d.imfs for d in runs], axis=0, ddof=1))
    np.testing.assert_allclose(spread, np.mean([rms(d.stderr) for d in runs], axis=0), rtol=0.2)


def test_stderr_is_none_where_it_cannot_be_right():
    x = belt(300)
    for d in (gpuemd.emd(x), gpuemd.eemd(x, 1), gpuemd.ceemdan(x), gpuemd.iceemdan(x)):
        assert d.stderr is None


@pytest.mark.parametrize("method", [gpuemd.eemd, gpuemd.ceemd])
def test_extending_and_merging_equal_one_long_run(backend, method):
    x = belt(4000)
    whole, head = (method(x, count, backend=backend) for count in (12, 5))
    tail = method(x, 7, first_member=5, backend=backend)
    for d in (gpuemd.extend(head, 7, backend=backend), gpuemd.merge(tail, head)):
        assert d.settings == whole.settings
        np.testing.assert_allclose(d.imfs, whole.imfs, atol=1e-12)
        np.testing.assert_allclose(d.stderr, whole.stderr, atol=1e-9)


def test_merge_refuses_what_would_be_wrong():
    x = belt(300)
    d = gpuemd.eemd(x, 10)
    for other, cause in [
        (gpuemd.eemd(x, 10, first_member=9), "count twice"),
        (gpuemd.eemd(2 * x, 10, first_member=10), "different signals"),
        (gpuemd.eemd(x, 10, noise=0.3, first_member=10), "differ in noise"),
        (gpuemd.iceemdan(x, 10), "Only results of eemd"),
    ]:
        with pytest.raises(ValueError, match=cause):
            gpuemd.merge(d, other)


def test_tolerance_adds_just_enough_members():
    x = 50 * belt(1000)
    d = gpuemd.eemd(x, tolerance=0.015)
    assert 0.012 < d.stderr.max() / x.std() <= 0.015
    np.testing.assert_allclose(d.imfs, gpuemd.eemd(x, d.members).imfs, atol=1e-10)
    with pytest.raises(ValueError, match="needs about"):
        gpuemd.eemd(x, tolerance=1e-7)


def test_a_tolerance_finer_than_the_coarse_grids_makes_the_run_exact():
    d = gpuemd.eemd(belt(300), tolerance=0.002, modes=5)
    assert d.members > 4000 and d.settings.exact


@pytest.mark.parametrize("method", [gpuemd.eemd, gpuemd.ceemd])
def test_exact_is_the_mean_of_plain_emds(method):
    x = belt(2000)
    noise = 0.2 * x.std() * white_noise(0, np.arange(3), len(x))
    noisy = x + (noise if method is gpuemd.eemd else np.r_[noise, -noise])
    expected = gpuemd.emd(noisy, modes=8, backend="numpy").imfs.mean(axis=0)
    np.testing.assert_allclose(method(x, 3, modes=8, exact=True).imfs, expected, atol=1e-5)


@pytest.mark.parametrize("method", [gpuemd.eemd, gpuemd.ceemd, gpuemd.ceemdan, gpuemd.iceemdan])
def test_independent_channels_keep_independent_modes(method):
    x = np.sin(np.arange(3000) / np.linspace(90, 230, 8)[:, None])
    own, shared = (method(x, 16, modes=2, shared_noise=flag).imfs for flag in (False, True))
    alone = np.array([method(row, 16, modes=2, seed=k).imfs for k, row in enumerate(x)])

    def coupling(imfs):
        return np.abs(np.corrcoef(imfs[:, 0])[np.triu_indices(8, 1)]).mean()

    assert coupling(own) < coupling(alone) + 0.02 < coupling(shared)
    np.testing.assert_allclose(own[0], alone[0], atol=1e-6)
    np.testing.assert_array_equal(own, method(x, 16, modes=2, threads=1).imfs)


def test_noise_that_is_not_kept_is_made_again(monkeypatch):
    kept = gpuemd.iceemdan(belt(2000), 20)
    monkeypatch.setattr(Backend, "spare_bytes", 0)
    np.testing.assert_array_equal(gpuemd.iceemdan(belt(2000), 20).imfs, kept.imfs)


@pytest.mark.parametrize("method", ["ceemdan", "iceemdan"])
def test_the_adaptive_noise_methods_follow_their_papers_equations(method):
    x, members = belt(250) + 0.1 * np.random.default_rng(0).standard_normal(250), 6
    white = white_noise(0, np.arange(members), len(x))
    noise = gpuemd.emd(white, modes=3).imfs.swapaxes(0, 1)
    if method == "ceemdan":
        added = [white, *(noise / noise.std(axis=2, keepdims=True))[:2]]
    else:
        added = noise / noise[0].std(axis=1, keepdims=True)
    rest = x
    for mode, w in zip(
        getattr(gpuemd, method)(x, members, backend="numpy").imfs, added, strict=False
    ):
        d = gpuemd.emd(rest + 0.2 * rest.std() * w, modes=1)
        expected = d.imfs.mean(axis=0)[0] if method == "ceemdan" else rest - d.residue.mean(axis=0)
        np.testing.assert_allclose(mode, expected, atol=1e-9)
        rest = rest - expected


@pytest.mark.parametrize("backend_name", ["cpu", "numpy"])
def test_ctrl_c_ends_a_run_that_would_take_hours(backend_name):
    code = (
        "import numpy as np, gpuemd, os, signal, threading; gpuemd.emd([0, 1, 0, 1]);"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start();"
        f"gpuemd.eemd(np.sin(np.arange(200000)), 10000, sifts=100000, backend={backend_name!r})"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert done.returncode == -signal.SIGINT and "KeyboardInterrupt" in done.stderr


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_shows_in_a_terminal_only(monkeypatch, capsys, terminal):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    gpuemd.eemd(belt(3000))
    assert ("eemd" in capsys.readouterr().err) == terminal
