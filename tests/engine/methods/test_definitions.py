"""Each method against its definition, written out with SciPy or with plain EMD."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal
from scipy.interpolate import CubicSpline

import gpuemd
from gpuemd.engine.backends import CpuBackend
from gpuemd.engine.backends.philox import philox, white_noise
from gpuemd.engine.batching import by_member
from gpuemd.engine.batching.by_stage import _can_be_sifted
from gpuemd.engine.batching.plan import make_plan
from gpuemd.engine.clock import clock_of
from gpuemd.engine.methods import growing
from gpuemd.engine.methods.inputs import checked
from gpuemd.engine.methods.memd import _spread_evenly
from gpuemd.engine.settings import EmdSettings
from gpuemd.engine.signals import prepare

T = np.arange(120)
X = np.random.default_rng(2).standard_normal((2, 120)) * [[1], [5]] + 4 * np.sin(T / 9) + 3


def masked(x, masks, amplitude, phases, **rule):
    rest, modes, runs = x.copy(), [], []
    for mask in masks:
        tones = amplitude * x.std() * np.cos(2 * np.pi * (mask * T + np.c_[:phases] / phases))
        runs.append(gpuemd.emd(rest + tones, modes=1, **rule))
        modes.append(runs[-1].imfs.mean(axis=0)[0])
        rest -= modes[-1]
    return np.array(modes), runs


def test_a_masked_mode_is_the_mean_over_phases_and_has_the_effort_of_the_worst():
    rule = {"stop": "rilling", "sifts": 12}
    d = gpuemd.mask_sift(X, [25, 4, 1], 80, amplitude=0.7, phases=3, modes=2, **rule)
    for k, x in enumerate(X):
        modes, runs = masked(x, [25 / 80, 4 / 80], 0.7, 3, **rule)
        np.testing.assert_allclose(d.imfs[k], modes, atol=1e-9)
        assert d.sifts[k].tolist() == [run.sifts.max() for run in runs]
        assert d.converged[k].tolist() == [run.converged.all() for run in runs]
    assert gpuemd.mask_sift(X, [40], 80, modes=1, phases=2).sifts is None
    with pytest.raises(ValueError, match="only 1 masks"):
        gpuemd.mask_sift(X, [40], 80, modes=2)


def test_masks_start_from_the_first_modes_crossings_and_move_until_they_settle():
    first, moved = (gpuemd.mask_sift(X, fs=80, modes=3, iterate=go) for go in (False, True))
    for k, x in enumerate(X):
        crossings = np.diff(gpuemd.emd(x).imfs[0] > 0).sum()
        masks = crossings / 240 / np.array([1, 2, 4])
        np.testing.assert_allclose(first.masks[k], 80 * masks)
        for _ in range(15):
            z = signal.hilbert(masked(x, masks, 1, 4)[0])
            found = np.angle([np.vdot(row[:-1], row[1:]) for row in z]) / (2 * np.pi)
            if np.allclose(found, masks, rtol=0.1):
                break
            masks = found
        np.testing.assert_allclose(moved.masks[k], 80 * masks)


def envelopes(h, direction):
    """Every channel's spline through the maxima of a projection, and through its minima."""
    for sign in (1, -1):
        at = signal.argrelmax(sign * direction @ h)[0]
        knots = np.r_[0, at, 119], h[:, np.r_[at[0], at, at[-1]]]
        yield CubicSpline(*knots, axis=1, bc_type="natural")(T)


@pytest.mark.parametrize(
    "stop, threshold",
    [("sd", 0.004), ("s_number", 2), ("rilling", (0.06, 9, 0.3)), ("rilling", (9, 0.2, 0.1))],
)
def test_memd_sifts_by_its_projections_until_its_rule_is_met(stop, threshold):
    h = np.r_[
        (X - X.mean(axis=1)[:, None]) / X.std(axis=1)[:, None], 0.3 * white_noise(4, T[:1], 120)
    ]
    pointing, counts = _spread_evenly(5, 3), []
    for sifts in range(1, 31):
        upper, lower = np.swapaxes([[*envelopes(h, way)] for way in pointing], 0, 1)
        mean = (upper + lower).mean(axis=0) / 2
        if stop == "sd":
            met = (mean**2).sum() < threshold * (h**2).sum()
        elif stop == "rilling":
            size = np.sqrt((((upper - lower) / 2) ** 2).sum(axis=1).mean(axis=0))
            off = np.linalg.norm(mean, axis=0) / size
            met = (off > threshold[0]).mean() <= threshold[2] and off.max() <= threshold[1]
        else:
            turns, zeros = (
                np.diff(y > 0).sum(axis=1) for y in (np.diff(pointing @ h), pointing @ h)
            )
            counts.append((np.median(turns), np.median(zeros), np.median(abs(turns - zeros)) <= 1))
            met = sifts > 1 and counts[-1] == counts[-2] and counts[-1][2]
        h = h - mean
        if met:
            break
    options = {"noise_channels": 1, "noise": 0.3, "seed": 4, "stop": stop, "threshold": threshold}
    d = gpuemd.memd(X, 5, 30, 1, **options)
    assert 2 < sifts < 30 and d.sifts.tolist() == [[sifts]] * 2 and d.converged.all()
    np.testing.assert_allclose(d.imfs[:, 0], h[:2] * X.std(axis=1)[:, None], atol=1e-8)
    assert not gpuemd.memd(X, 5, sifts - 1, 1, **options).converged.any()


def test_memds_defaults_and_limits():
    usual, stated = (
        gpuemd.memd(X, sifts=1, modes=1, noise_channels=1, **more)
        for more in ({}, {"directions": 64, "noise": 0.2})
    )
    np.testing.assert_array_equal(usual.imfs, stated.imfs)
    ramps = gpuemd.memd([T, T**2], 1, modes=2, stop="sd")
    assert not ramps.imfs.any() and not ramps.sifts.any() and ramps.converged.all()
    for x in (X[0], X + 1j, np.zeros((1025, 4)).tolist()):
        with pytest.raises(ValueError, match=r"needs \(channel, time\)"):
            gpuemd.memd(x, axis=-1)


@pytest.mark.parametrize("method", ["ceemdan", "iceemdan", "eemd", "ceemd"])
def test_without_noise_an_ensemble_takes_the_sifts_of_plain_emd(method):
    x, rule = np.r_[X, [T]], {"sifts": 9, "modes": 3, "stop": "rilling"}
    plain, d = gpuemd.emd(x, **rule), getattr(gpuemd, method)(x, 3, 0, **rule)
    assert 0 < plain.converged.mean() < 1 and (plain.sifts.dtype, d.sifts.dtype) == (int, float)
    for name in ("imfs", "sifts", "converged"):
        np.testing.assert_allclose(getattr(d, name), getattr(plain, name), atol=1e-9)


def test_a_signal_can_be_sifted_if_it_turns_three_times():
    steps = np.random.default_rng(0).integers(-1, 2, (200, 7)).astype(float)
    expected = [np.diff(row[row != 0] > 0).sum() >= 3 for row in steps]
    for lead in (1, 1030):
        x = 0.7 * np.pad(steps, ((0, 0), (lead, 0))).cumsum(axis=1)
        assert _can_be_sifted(x + 1e-4 * (np.arange(lead + 7) % 2), 1e-3, np)[:, 0].tolist() == (
            expected
        )
    circles = np.exp(2j * np.pi * np.outer([1.1, 1.4], np.linspace(0, 1, 99)))
    assert _can_be_sifted(circles, 1e-9, np)[:, 0].tolist() == [False, True]


def test_a_gap_of_five_is_bridged_and_one_of_six_parts_the_signal():
    x, rule = X[0].copy(), {"modes": 2, "stop": "rilling", "sifts": 9}
    x[[*range(20, 25), *range(60, 66), *range(70, 76), *range(79, 85)]] = np.nan
    d, known = gpuemd.emd(x, nan_policy="omit", **rule), np.isfinite(x)
    line = np.interp(T, T[known], x[known])
    expected, runs = np.full((3, 120), np.nan), []
    for part in (slice(60), slice(66, 70), slice(85, 120)):
        runs.append(gpuemd.emd(line[part], **rule))
        expected[:, part] = runs[-1]
    expected[:, 76:79] = [[0] * 3, [0] * 3, x[76:79]]
    np.testing.assert_allclose(d, np.where(known, expected, np.nan), atol=1e-9)
    assert d.sifts.tolist() == np.max([run.sifts for run in runs], axis=0).tolist()
    assert d.converged.tolist() == np.all([run.converged for run in runs], axis=0).tolist()


def test_a_signal_with_a_gap_keeps_its_own_noise_and_errors():
    x = np.c_[X, np.full((2, 3), np.nan)]
    d, whole = gpuemd.eemd(x, 2, nan_policy="omit"), gpuemd.eemd(X, 2)
    for name in ("imfs", "residue", "stderr"):
        np.testing.assert_allclose(getattr(d, name)[..., :120], getattr(whole, name), atol=1e-9)
        assert np.isnan(getattr(d, name)[..., 120:]).all()
    assert d.sifts is None and d.backend == "cpu" and d.settings.members == 2


@pytest.mark.parametrize("shared", [False, True])
def test_each_rolling_window_is_its_own_ensemble(monkeypatch, shared):
    monkeypatch.setattr("gpuemd.engine.methods.rolling.BATCH_SAMPLES", 70)
    d = gpuemd.rolling(X[:, :40], 33, "eemd", members=2, seed=6, shared_noise=shared)
    assert (d.settings.seed, d.settings.shared_noise, d.settings.modes) == (6, shared, 4)
    for stop in (33, 36, 40):
        alone = gpuemd.eemd(X[1, stop - 33 : stop], 2, seed=6 if shared else 7)
        np.testing.assert_allclose(np.asarray(d)[1, :, stop - 1], np.asarray(alone)[:, -1])


def test_a_rolling_window_of_uneven_times_is_spread_evenly():
    t = np.random.default_rng(0).uniform(0.1, 0.3, 30).cumsum()
    d = gpuemd.rolling(pd.Series(X[0, :30], t), 25, "mask_sift", masks=[1.5, 0.5])
    even = np.interp(np.linspace(t[4], t[28], 25), t, X[0, :30])
    alone = gpuemd.mask_sift(even, [1.5, 0.5], clock_of(pd.Index(t[:25])).fs)
    np.testing.assert_allclose(np.asarray(d)[:, 28], np.asarray(alone)[:, -1])


def test_a_tolerance_closes_in_by_steps(monkeypatch):
    seen, extend = [], growing.extend
    monkeypatch.setattr(growing, "extend", lambda d, *a, **k: seen.append(d) or extend(d, *a, **k))
    x = np.r_[X, [0 * T]]
    seen.append(gpuemd.eemd(x, 3, modes=2, tolerance=0.008))
    worst = [(d.stderr[:2].max(axis=(1, 2)) / X.std(axis=1)).max() / 0.008 for d in seen]
    assert seen[0].members == 16 and worst[-1] <= 1 < min(worst[:-1]) and worst[0] > 2
    assert [d.members for d in seen[1:]] == [
        np.ceil(d.members * np.clip(w**2, 1.05, 4)) for d, w in zip(seen[:-1], worst, strict=False)
    ]
    with pytest.raises(ValueError, match="needs about"):
        gpuemd.eemd(X, 3, tolerance=1e-6)


@pytest.mark.parametrize("offset, within", [(0, 1e-13), (1e6, 5e-9)])
def test_only_rounding_may_part_two_signals_that_are_merged(offset, within):
    first = gpuemd.eemd(X + offset, 2, first_member=3)
    near, far = (gpuemd.eemd(X + offset + k * within * (T == 7), 3) for k in (1, 100))
    both = gpuemd.merge(first, near)
    assert (both.members, both.settings.first_member, both.backend) == (5, 0, "cpu")
    np.testing.assert_allclose(
        gpuemd.extend(both, 1).imfs, gpuemd.eemd(X + offset, 6).imfs, atol=1e-4
    )
    for other in (far, gpuemd.eemd(X[:, 1:], 3)):
        with pytest.raises(ValueError, match="different signals"):
            gpuemd.merge(first, other)


@pytest.mark.parametrize("stop", ["sd", "s_number", "rilling"])
def test_complex_signals_in_a_batch_stop_each_by_itself(stop):
    z = np.array([X[0] + 1j * X[1], np.exp(1j * T / 3) + 0.1 * np.cos(T / 20), T + 0j])[:, :60]
    batch = gpuemd.emd(z, 8, 2, stop=stop)
    assert len(set(batch.sifts[:, 0])) == 3
    for k, row in enumerate(z):
        alone = gpuemd.emd(row, 8, 2, stop=stop)
        np.testing.assert_allclose(batch.imfs[k], alone.imfs, atol=1e-9)
        np.testing.assert_equal(
            (batch.sifts[k], batch.converged[k]), (alone.sifts, alone.converged)
        )


def test_memd_does_not_depend_on_how_directions_are_batched(monkeypatch):
    options = {"sifts": 2, "modes": 2, "envelope": "pchip"}
    whole = gpuemd.memd(X, 11, **options)
    monkeypatch.setattr("gpuemd.engine.backends.numpy.BATCH_SAMPLES", 1)
    np.testing.assert_allclose(gpuemd.memd(X, 11, backend="numpy", **options), whole, atol=1e-9)
    assert whole.sifts is None


def test_noise_is_box_and_mullers_transform_of_philox_and_each_part_has_half():
    words = np.ravel(philox([np.array([k], np.uint64) for k in (0, 5, 2, 0)], 9))
    u, v = ((words // 512 + 0.5) / 2**23).reshape(2, 2).T
    pairs = -np.sqrt(-2 * np.log(u)) * np.exp(2j * np.pi * v)
    np.testing.assert_allclose(white_noise(9, np.array([5]), 4, 2)[0], pairs.view(float), 1e-12)
    z = X + 1j * X[::-1]
    added = np.asarray(gpuemd.eemd(z, 1, 0.3, 1, 1, 9)).sum(axis=1) - z
    noise = white_noise(9, np.zeros(2), 240, np.arange(2)).view(complex) / 2**0.5
    np.testing.assert_allclose(added, 0.3 * z.std(axis=1)[:, None] * noise, atol=1e-9)


def test_a_signal_may_have_more_modes_than_noise_has(monkeypatch):
    expected = gpuemd.emd(X, stop="sd")
    monkeypatch.setattr("gpuemd.engine.batching.plain.math", SimpleNamespace(log2=lambda n: -2))
    d = gpuemd.emd(X, stop="sd")
    assert d.imfs.shape[1] > 3
    np.testing.assert_equal(
        (d.imfs, d.residue, d.sifts), (expected.imfs, expected.residue, expected.sifts)
    )


@pytest.mark.parametrize("method", [gpuemd.eemd, gpuemd.ceemd, gpuemd.ceemdan, gpuemd.iceemdan])
def test_an_ensemble_does_not_depend_on_how_members_are_batched(monkeypatch, method):
    x, options = np.r_[X, X[:1, ::-1]], {"sifts": 2, "modes": 2, "backend": "numpy"}
    whole = method(x, 5, **options)
    monkeypatch.setattr("gpuemd.engine.backends.numpy.BATCH_SAMPLES", 1)
    np.testing.assert_allclose(method(x, 5, **options), whole, atol=1e-9)


def test_ceemd_sums_to_the_signal_though_it_sifts_in_float32_and_meets_a_tolerance():
    d = gpuemd.ceemd(X.T, 2, modes=2, tolerance=0.02, axis=0)
    np.testing.assert_allclose(np.asarray(d).sum(axis=1), X, atol=1e-12, rtol=0)
    assert d.members > 16 and (d.stderr.max(axis=(1, 2)) <= 0.02 * X.std(axis=1)).all()


@pytest.mark.parametrize("kind", ["plain", "gaps", "uneven"])
def test_a_lazy_result_is_the_eager_one_in_chunks_of_bounded_size(monkeypatch, kind):
    monkeypatch.setattr("gpuemd.engine.methods.inputs.BLOCK_BYTES", 4 * 8 * 5 * 40)
    x = xr.DataArray(X.reshape(3, 2, 40).astype("f4"), dims=["a", "b", "time"])
    x = x.assign_coords(time=T[:40] ** 1.1) if kind == "uneven" else x
    x = x.where(x < 9) if kind == "gaps" else x
    options = {"modes": 2, "sifts": 2, "nan_policy": "omit" if kind == "gaps" else "raise"}
    lazy, eager = (gpuemd.ceemd(y, 2, **options) for y in (x.chunk(time=9), x))
    assert (lazy.backend, lazy.imfs.chunks[:2], lazy.imfs.dtype) == ("dask", ((2, 1), (2,)), float)
    dataset = lazy.to_xarray()
    assert dataset.imfs.chunks
    xr.testing.assert_allclose(dataset.compute(), eager.to_xarray()[[*dataset]])
    if kind == "uneven":
        with pytest.raises(ValueError, match="NaN"):
            gpuemd.emd(x.where(x < 9).chunk()).imfs.compute()


def test_one_bare_lazy_signal_has_the_noise_of_a_lone_one():
    lazy = gpuemd.eemd(xr.DataArray(X[0]).chunk().data, 1)
    assert lazy.stderr is None and lazy.imfs.chunks
    np.testing.assert_allclose(lazy, gpuemd.eemd(X[0], 1))


def test_an_image_takes_whole_pairs_and_gives_its_lines_mean_effort():
    image = X.reshape(12, 20)
    d, lines = gpuemd.meemd(image, 3, 0, modes=1, stop="sd"), gpuemd.emd(image, modes=1, stop="sd")
    assert d.members == 4 and gpuemd.meemd(image, 2, sifts=1, modes=1).sifts is None
    columns = gpuemd.emd(lines.residue.T, modes=1, stop="sd")
    assert (d.sifts[0], d.converged[0]) == pytest.approx(
        (np.r_[lines.sifts, columns.sifts].mean(), 1)
    )


def test_rolling_keeps_a_complex_signal_and_gives_each_signal_its_own_noise():
    z = X[0, :9] + 1j * X[1, :9]
    np.testing.assert_allclose(
        np.asarray(gpuemd.rolling(z, 9, sifts=1))[:, -1], np.asarray(gpuemd.emd(z, 1, 2))[:, -1]
    )
    twins = gpuemd.rolling([X[0, :9]] * 2, 9, "eemd", members=1).residue
    assert twins[0, -1] != twins[1, -1]


def test_a_long_signal_in_stages_gives_what_it_gives_whole(monkeypatch):
    x = np.tile(X[0], 5)
    whole = gpuemd.eemd(x, 1, modes=7, sifts=12, stop="s_number")
    monkeypatch.setattr("gpuemd.engine.backends.cpu.SHARED", 1)
    staged = gpuemd.eemd(x, 1, modes=7, sifts=12, stop="s_number")
    np.testing.assert_allclose(staged, whole, atol=1e-4)
    np.testing.assert_equal((staged.sifts, staged.converged), (whole.sifts, whole.converged))


@pytest.mark.parametrize("stop", ["s_number", "sd", "rilling"])
def test_the_reference_counts_sifts_as_the_kernel_does(stop):
    x = np.random.default_rng(0).standard_normal((12, 60))
    a, b = (
        gpuemd.emd(x, 6, 2, stop=stop, ends="mirror", backend=name) for name in ("cpu", "numpy")
    )
    np.testing.assert_equal((a.sifts, a.converged), (b.sifts, b.converged))
    assert not np.allclose(a.imfs, gpuemd.emd(x, 6, 2, stop=stop).imfs)


def test_directions_that_no_longer_turn_are_left_out_of_the_mean():
    x = np.array([np.sin(T / 5), T / 60.0])
    h, pointing = (x - x.mean(axis=1)[:, None]) / x.std(axis=1)[:, None], _spread_evenly(40, 2)
    turning = [way for way in pointing if np.diff(np.diff(way @ h) > 0).sum() >= 3]
    assert 20 < len(turning) < 40
    mean = np.mean([[*envelopes(h, way)] for way in turning], axis=(0, 1))
    np.testing.assert_allclose(
        gpuemd.memd(x, 40, 1, 1).imfs[:, 0], (h - mean) * x.std(axis=1)[:, None], atol=1e-9
    )


def test_each_line_of_an_image_gets_noise_of_the_whole_images_size():
    image = X.reshape(12, 20) * np.c_[1:13]
    d = gpuemd.meemd(image, 2, 0.3, 2, 1, 5, exact=True)
    for axis, seed in ((1, 5), (0, 6)):
        lines = np.moveaxis(image, axis, 1)
        noise = (
            0.3
            * image.std()
            * white_noise(seed, np.zeros(len(lines)), lines.shape[1], T[: len(lines)])
        )
        rests = [gpuemd.emd(lines + sign * noise, 2, 1).residue for sign in (1, -1)]
        image = np.moveaxis(np.mean(rests, axis=0), 1, axis)
    np.testing.assert_allclose(d.residue, image, atol=1e-4)


@pytest.mark.parametrize("times, warned", [(2.9, False), (3.1, True), (-3.1, True)])
def test_a_mode_of_three_times_its_own_signals_range_is_an_overshoot(times, warned):
    x = np.array([0.01 * np.sign(X[0] - 3), X[1] ** 3, 0 * T])
    imfs = np.zeros((3, 1, 120))
    imfs[0, 0, 5] = 0.02 * times
    with warnings.catch_warnings(record=True, action="always") as said:
        checked(lambda *_: SimpleNamespace(imfs=imfs, _peak=np.inf), prepare(x), EmdSettings())
    assert ["reaches 3 times" in str(w.message) for w in said] == [True] * warned


def test_uneven_times_lose_nothing_and_what_the_grid_misses_is_in_the_first_mode():
    t = np.random.default_rng(0).uniform(0.5, 1.5, 120).cumsum()
    for x in (X[0], t**3):
        d, clock = gpuemd.emd(pd.Series(x, t)), clock_of(pd.Index(t))
        np.testing.assert_allclose(np.asarray(d).sum(axis=0), x)
        even = clock.from_grid(np.asarray(gpuemd.emd(clock.to_grid(x))))
        np.testing.assert_allclose(np.asarray(d)[1:], even[1:], atol=1e-9)


def test_the_checks_of_a_batch_do_not_depend_on_how_they_are_cut(monkeypatch):
    x, settings = np.tile(X, 3), EmdSettings("eemd", 1, 0.2, modes=5)
    ensemble = by_member._Ensemble(settings, CpuBackend(), 1, lambda _: None)
    arguments = x, np.arange(2), range(3, 6), make_plan(settings, 360)
    whole = ensemble.check(*arguments)
    monkeypatch.setattr(by_member, "CHECK_SAMPLES", 1)
    np.testing.assert_allclose(ensemble.check(*arguments), whole)
    assert whole[:, :, 4].all(axis=-1).all()
