import numpy as np
import pytest
import xarray as xr

import gpuemd
from gpuemd.cli import main
from tests.files import write_edf


@pytest.mark.parametrize(
    "words, expected",
    [
        ("memd --directions 8", lambda x: gpuemd.memd(x, 8, modes=2)),
        ("mask_sift --masks 5 1", lambda x: gpuemd.mask_sift(x, [5, 1], 100)),
        ("emd --window 200", lambda x: gpuemd.rolling(x, 200, modes=2)),
        ("ceemd --members 2 --exact", lambda x: gpuemd.ceemd(x, 2, modes=2, exact=True)),
    ],
)
def test_several_channels_give_what_python_does(tmp_path, words, expected):
    write_edf(path := tmp_path / "a.edf", duration=6)
    line = f"--channels Thorax Lower --modes 2 --method {words}".split()
    assert main(["decompose", str(path), "--out", str(tmp_path / "m.zarr"), *line]) == 0
    stored, recording = xr.open_zarr(tmp_path / "m.zarr", consolidated=False), gpuemd.read(path)
    x = [recording[name].values for name in stored.channel.values]
    np.testing.assert_allclose(stored.imfs, expected(x).imfs, atol=1e-12)


@pytest.mark.parametrize(
    "words, cause", [("--method memd", "one rate"), ("--masks 3", "not apply")]
)
def test_what_cannot_work_is_refused(tmp_path, capsys, words, cause):
    write_edf(path := tmp_path / "a.edf", duration=6)
    assert main(["decompose", str(path), "--out", str(tmp_path / "m.zarr"), *words.split()]) == 1
    assert cause in capsys.readouterr().err
