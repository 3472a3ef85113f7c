import numpy as np
import pytest

import gpuemd

T = np.arange(3000) / 500
RNG = np.random.default_rng(0)


def tone(frequency, phase=0.0):
    return np.sin(2 * np.pi * frequency * T + phase)


def test_given_masks_match_the_emd_package_away_from_the_ends():
    emd = pytest.importorskip("emd")
    x, masks = tone(50) * (1 + 0.5 * tone(1)) + tone(13) + tone(3), np.array([60, 15, 4])
    options = {"stop_method": "fixed", "max_iters": 10}
    theirs = emd.sift.mask_sift(x, mask_freqs=masks / 500, imf_opts=options).T
    ours = gpuemd.mask_sift(x, masks, fs=500).imfs
    np.testing.assert_allclose(ours[:, 1000:-1000], theirs[:3, 1000:-1000], atol=0.02)


@pytest.mark.parametrize("options", [{"masks": [30, 4]}, {"masks": [45, 5], "iterate": True}])
def test_a_mask_parts_a_burst_from_the_tone_that_plain_emd_mixes_it_with(options):
    burst = 0.3 * tone(30) * (np.abs(T - 3) < 1)
    x = burst + tone(4)
    d = gpuemd.mask_sift(x, fs=500, **options)
    assert (
        np.corrcoef(d.imfs[0], burst)[0, 1]
        > 0.95
        > 0.5
        > np.corrcoef(gpuemd.emd(x).imfs[0], burst)[0, 1]
    )
    np.testing.assert_allclose(d.masks, [30, 4], rtol=0.12)
    np.testing.assert_allclose(np.asarray(d).sum(axis=0), x, atol=1e-12)


@pytest.mark.parametrize("masks", [[], [0.7], [np.nan], [[0.1]], "fast"])
def test_bad_masks_are_refused(masks):
    with pytest.raises(ValueError, match="masks"):
        gpuemd.mask_sift(tone(4), masks)


@pytest.mark.parametrize("noise_channels", [0, 2])
def test_memd_puts_a_shared_tone_in_one_mode_of_every_channel(noise_channels):
    shared = np.array([tone(12, phase) for phase in (0, 1, 2)])
    x = (shared + np.array([tone(80), tone(2), tone(80, 1) + tone(2)])) * [[1], [1e3], [1e-3]]
    d = gpuemd.memd(x, 32, noise_channels=noise_channels)
    shares = np.einsum("cmt,ct->cm", d.imfs / [[[1]], [[1e3]], [[1e-3]]], shared) / (len(T) / 2)
    assert len(set(shares.argmax(axis=1))) == 1 and shares.max(axis=1).min() > 0.6
    np.testing.assert_allclose(np.asarray(d).sum(axis=1), x, atol=1e-9)


def test_memd_on_every_kernel_matches_scipys_splines(compiled):
    x = np.random.default_rng(1).standard_normal((3, 300)).cumsum(axis=1)
    ours, reference = (gpuemd.memd(x, 6, sifts=3, backend=b).imfs for b in (compiled, "numpy"))
    np.testing.assert_allclose(ours, reference, atol=1e-8)


@pytest.mark.parametrize(
    "method, options",
    [
        ("emd", {}), (gpuemd.eemd, {"members": 4}), ("ceemdan", {"members": 3}),
        ("mask_sift", {}), ("memd", {"directions": 4, "sifts": 2}),
    ],
)  # fmt: skip
def test_later_samples_change_nothing_earlier_in_rolling(method, options):
    x = RNG.standard_normal((2, 100)).cumsum(axis=1)
    changed = np.c_[x[:, :80], 1e3 * RNG.standard_normal((2, 20))]
    a, b = (np.asarray(gpuemd.rolling(v, 64, method, **options)) for v in (x, changed))
    np.testing.assert_array_equal(a[..., :80], b[..., :80])
    assert np.isnan(a[..., :63]).all() and (a[:, 0, 80:] != b[:, 0, 80:]).all()
    alone = getattr(gpuemd, getattr(method, "__name__", method))(x[:, 7:71], modes=5, **options)
    np.testing.assert_allclose(a[0, :, 70], np.asarray(alone)[0, :, -1], atol=1e-9)
