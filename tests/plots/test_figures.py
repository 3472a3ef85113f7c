import matplotlib.pyplot as plt
import numpy as np
import pytest

import gpuemd

S = gpuemd.simulate(duration=30)


@pytest.mark.parametrize(
    "make, label",
    [
        (lambda: gpuemd.eemd(np.tile(S.belt, 8), 8), "Mode"),
        (lambda: gpuemd.emd(np.ones(50)), "Mode"),
        (lambda: gpuemd.hilbert_spectrum(gpuemd.emd(S.belt), S.fs), "Frequency (Hz)"),
        (
            lambda: gpuemd.stroke_volume(S.belt, S.fs, r_times=S.r_times, unit="$x_^$"),
            "Stroke volume ($x_^$)",
        ),
        (lambda: gpuemd.pulse_contour(80 - S.cardiac, S.fs), "Stroke volume (mmHg s)"),
        (lambda: gpuemd.agreement([1, 2, 4], [1, 3, 3]), "Method less reference (%)"),
    ],
)
def test_every_result_draws_on_the_axes_that_it_is_given(make, label):
    figure, ax = plt.subplots()
    assert make().plot(ax) is ax and ax.has_data() and ax.get_ylabel() == label
    figure.canvas.draw()
    plt.close(figure)


def test_a_batch_needs_an_index():
    d = gpuemd.emd([S.belt, S.thorax])
    assert d.plot(index=1, fs=S.fs).get_xlabel() == "Time (s)"
    with pytest.raises(ValueError, match="index="):
        d.plot()
