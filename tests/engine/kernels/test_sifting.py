"""Every backend against SciPy, formulas and the reference. These also run under the sanitizers."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.signal import find_peaks

import gpuemd
from gpuemd.engine.backends import cpu, get_backend
from gpuemd.engine.backends.base import Sifting
from gpuemd.engine.batching import runner
from gpuemd.engine.devices import on_host
from gpuemd.engine.selfcheck import compare_with_reference

pytestmark = pytest.mark.filterwarnings("ignore:A mode reaches")
RNG = np.random.default_rng(1)
T = np.arange(3001)
HARD = {
    "full-scale audio": np.where(np.sin(T / 3) > 0.9, 32767, 32768 * np.sin(T / 3)).astype(
        np.int16
    ),
    "ties": np.round(3 * np.sin(T / 20) + 2 * np.sin(T / 170)),
    "fifty samples": RNG.standard_normal(50),
    "five samples": np.array([0.0, 2, -1, 1, 0]),
    "random walk": RNG.standard_normal(5000).cumsum(),
    "burst in silence": np.where(abs(T - 1500) < 100, np.sin(T), 0.0),
    "noise, ramp, noise": np.r_[
        RNG.standard_normal(2000), np.arange(3000) / 500, RNG.standard_normal(2000)
    ],
}


def scipy_envelope(x, envelope, ends):
    peaks = find_peaks(x)[0]  # a plateau's middle sample, rounded down
    outer = []
    for near, far, edge in ((peaks[0], peaks[1], 0), (peaks[-1], peaks[-2], len(x) - 1)):
        if ends == "mirror":
            outer.append((2 * edge - near, x[near]) if x[near] > x[edge] else (edge, x[edge]))
        else:
            reach = min(1, abs(near - edge) / abs(far - near))
            outer.append((edge, max(x[edge], x[near] + (x[near] - x[far]) * reach)))
    knots = np.array([outer[0], *zip(peaks, x[peaks], strict=True), outer[1]]).T
    curve = (
        PchipInterpolator(*knots) if envelope == "pchip" else CubicSpline(*knots, bc_type="natural")
    )
    return curve(np.arange(len(x)))


def scipy_sift(x, envelope="cubic", ends="linear"):
    upper, lower = scipy_envelope(x, envelope, ends), -scipy_envelope(-x, envelope, ends)
    return x - (upper + lower) / 2, upper, lower


@pytest.mark.parametrize("ends", ["linear", "mirror"])
@pytest.mark.parametrize("envelope", ["cubic", "pchip"])
def test_each_envelope_and_end_is_scipys_with_any_number_of_knots(backend, envelope, ends):
    # The lanes share the knots out otherwise for each count, and the last has several tiles.
    for n in (*range(24, 130, 5), 300, 2500):
        x = np.random.default_rng(n).standard_normal(n)
        d = gpuemd.emd(x, 1, 1, envelope=envelope, ends=ends, backend=backend)
        np.testing.assert_allclose(d.imfs[0], scipy_sift(x, envelope, ends)[0], atol=1e-11, rtol=0)


@pytest.mark.parametrize("options", [{"envelope": "pchip"}, {"ends": "mirror"}], ids=str)
def test_the_other_envelope_and_end_match_the_reference_in_every_kind_of_run(compiled, options):
    x = HARD["random walk"][:700]
    for method, more in (
        (gpuemd.eemd, {"members": 2}),
        (gpuemd.emd, {"stop": "rilling", "sifts": 12}),
    ):
        ours, reference = (
            method(x, modes=5, backend=b, **options, **more) for b in (compiled, "numpy")
        )
        np.testing.assert_allclose(ours.imfs, reference.imfs, atol=1e-4 * x.std())


def test_plateaus_turn_at_their_middles_across_words_and_tiles(backend, monkeypatch):
    monkeypatch.setattr(cpu, "SHARED", 2500)
    monkeypatch.setattr(cpu, "TILE", 256)
    rng = np.random.default_rng(4)
    x = np.repeat(rng.standard_normal(40), rng.choice([1, 2, 31, 33, 255, 700], 40))
    for copies in (1, 2):
        d = gpuemd.emd([x] * copies, 1, 1, backend=backend)
        np.testing.assert_allclose(d.imfs[-1, 0], scipy_sift(x)[0], atol=1e-8)


def test_a_plateau_in_float32_is_one_extremum(compiled):
    x = np.repeat(np.random.default_rng(5).standard_normal(400), 3)[None]
    chosen = get_backend(compiled)
    batch, xp = chosen.batch(1200, np.dtype("f4"), 1, np.zeros(1, np.int32)), chosen.xp
    batch.mix(xp.asarray(x), np.zeros(1, int), xp.zeros(1), batch.residue)
    batch.peel(Sifting(1, "fixed", (), 1e-9), False)
    np.testing.assert_allclose(on_host(batch.mode)[0, :1200], scipy_sift(x[0])[0], atol=1e-5)


@pytest.mark.parametrize("name", ["ties", "fifty samples", "random walk", "noise, ramp, noise"])
@pytest.mark.parametrize("copies", [1, 3])
def test_a_sift_subtracts_the_mean_of_scipys_splines(backend, name, copies):
    x = HARD[name]
    d = gpuemd.emd([x] * copies, sifts=1, modes=1, backend=backend)
    np.testing.assert_allclose(d.imfs[-1, 0], scipy_sift(x)[0], atol=1e-9)


@pytest.mark.parametrize("stop", ["sd", "rilling", "s_number"])
def test_a_rule_stops_at_the_first_sift_that_meets_its_definition(backend, stop):
    x = np.random.default_rng(2).standard_normal((5, 300))
    threshold = {"sd": 1e-3, "rilling": (0.05, 0.5, 0.05), "s_number": 3}[stop]
    d = gpuemd.emd(x, modes=1, stop=stop, threshold=threshold, backend=backend)
    taken = set()
    for row, h in enumerate(x - x.mean(axis=1, keepdims=True)):
        counts = []
        for sift in range(100):
            after, upper, lower = scipy_sift(h)
            counts.append((len(find_peaks(h)[0]) + len(find_peaks(-h)[0]), np.diff(h > 1e-9).sum()))
            sigma = abs(upper + lower) / (abs(upper - lower) + 1e-7)
            met = {
                "sd": ((after - h) ** 2).sum() / (h**2).sum() < 1e-3,
                "rilling": (sigma > 0.05).mean() <= 0.05 and sigma.max() <= 0.5,
                "s_number": counts[-3:] == counts[-1:] * 3 and np.ptp(counts[-1]) <= 1,
            }
            h = after
            if met[stop]:
                taken.add(sift)
                break
        np.testing.assert_allclose(d.imfs[row, 0], h, atol=1e-8)
        assert (d.sifts[row, 0], d.converged[row, 0]) == (sift + 1, met[stop])
    assert len(taken) > 1, "the signals must stop at different sifts for this to test anything"


@pytest.mark.parametrize("name", HARD)
def test_hard_signals_give_the_references_modes(compiled, name):
    x = HARD[name]
    d, reference = (gpuemd.emd([x, x[::-1]], backend=b) for b in (compiled, "numpy"))
    assert d.imfs.shape[1] <= np.log2(len(x)) + 4
    np.testing.assert_allclose(d.imfs, reference.imfs, atol=1e-6 * x.std())
    np.testing.assert_allclose(d.imfs[0].sum(axis=0) + d.residue[0], x, atol=1e-10 * x.std())


def test_a_square_wave_is_one_mode(backend):
    x = np.where(T // 25 % 2, 3.0, 1.0)
    d = gpuemd.emd(x, backend=backend)
    np.testing.assert_allclose(d.imfs, [x - 2], atol=1e-12)


@pytest.mark.parametrize("x", [np.full(300, 0.1), np.arange(300.0), np.arange(300) // 50])
def test_a_signal_that_never_turns_is_all_residue(backend, x):
    assert gpuemd.emd(x, backend=backend).imfs.shape == (0, 300)
    d = gpuemd.emd(x, modes=3, backend=backend)
    assert d.imfs.shape == (3, 300) and not d.imfs.any()
    np.testing.assert_allclose(d.residue, x, atol=1e-12)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.integers(-3, 3), min_size=4, max_size=80), st.integers(1, 3))
def test_any_short_series_with_ties_sifts_like_the_reference(compiled, x, copies):
    ours, reference = (gpuemd.emd([x] * copies, 1, 1, backend=b) for b in (compiled, "numpy"))
    np.testing.assert_allclose(ours.imfs, reference.imfs, atol=1e-9)


@pytest.mark.parametrize("n", [4, 5, 255, 256, 513, 1030])
def test_complementary_modes_sum_to_the_signal_at_any_length(backend, n):
    x = np.random.default_rng(n).standard_normal((3, n))
    for method in (gpuemd.ceemd, gpuemd.ceemdan, gpuemd.iceemdan):
        d = method(x, 3, backend=backend)
        np.testing.assert_allclose(d.imfs.sum(axis=1) + d.residue, x, atol=1e-12)


@pytest.mark.slow
def test_the_self_check_passes(compiled):
    assert [row for row in compare_with_reference(compiled) if not row[2]] == []


def test_a_batch_equals_its_signals_one_by_one(backend):
    x = np.random.default_rng(3).standard_normal((2, 3, 2500)) * [[1], [10], [0]]
    batch = gpuemd.eemd(x, members=7, modes=6, shared_noise=True, backend=backend)
    alone = gpuemd.eemd(x[1, 1], members=7, modes=6, backend=backend)
    assert batch.imfs.shape == batch.stderr.shape == (2, 3, 6, 2500)
    np.testing.assert_allclose(batch.imfs[1, 1], alone.imfs, atol=1e-11)
    np.testing.assert_allclose(batch.stderr[1, 1], alone.stderr, atol=1e-9)
    assert not batch.imfs[:, 2].any()


@pytest.mark.parametrize("stop", ["fixed", "s_number", "sd", "rilling"])
def test_tiles_of_one_signal_give_the_same_on_any_number_of_threads(compiled, monkeypatch, stop):
    monkeypatch.setattr(cpu, "SHARED", 1000)
    monkeypatch.setattr(cpu, "TILE", 256)
    monkeypatch.setattr(runner, "IN_PLACE", 0)
    monkeypatch.setattr(runner, "BRIEF", 0)
    x = np.r_[np.round(2 * HARD["random walk"][:1500]), np.zeros(700), RNG.standard_normal(901)]
    one, two, reference = (
        gpuemd.emd(x, 6, 3, stop=stop, backend=backend, threads=threads).imfs
        for backend, threads in ((compiled, 1), (compiled, 2), ("numpy", 1))
    )
    np.testing.assert_array_equal(one, two)
    np.testing.assert_allclose(one, reference, atol=1e-9)


@pytest.mark.parametrize("stop", ["s_number", "sd", "rilling"])
@pytest.mark.parametrize("method", [gpuemd.eemd, gpuemd.ceemd, gpuemd.ceemdan, gpuemd.iceemdan])
def test_every_ensemble_matches_the_reference_under_every_rule(compiled, method, stop):
    x = HARD["random walk"][:300]
    ours, reference = (
        method(x, 2, sifts=12, modes=3, stop=stop, backend=b).imfs for b in (compiled, "numpy")
    )
    np.testing.assert_allclose(ours, reference, atol=1e-4 * x.std())
