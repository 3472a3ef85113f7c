"""Well-known series, as statsmodels ships them."""

import pytest


def _load(name):
    return pytest.importorskip(f"statsmodels.datasets.{name}").load_pandas().data


def sunspots():
    return _load("sunspots").set_index("YEAR").SUNACTIVITY


def co2():
    return _load("co2").co2.resample("MS").mean().interpolate()


def el_nino():
    return _load("elnino").set_index("YEAR").to_numpy().ravel()
