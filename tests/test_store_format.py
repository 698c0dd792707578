"""A store of each released format must open, whole, in every later release. The fixtures are never made again."""

import shutil

import numpy as np
import pytest
import xarray as xr
from support import ROOT

import smeltsim

pytestmark = pytest.mark.filterwarnings("ignore::smeltsim.SmeltsimWarning")


@pytest.fixture
def format_1(tmp_path):
    return shutil.copytree(ROOT / "tests" / "fixtures" / "format-1.zarr", tmp_path / "old.zarr")


def test_format_1_holds_what_was_written(format_1):
    runs = xr.open_zarr(format_1).load()
    assert dict(runs.sizes) == {"scenario": 2, "point": 20, "replicate": 1, "year": 2, "month": 12, "stratum": 12}
    assert runs["mean_growth_rate"].sum() == pytest.approx(26.894757691322113, rel=1e-12)
    assert runs["mean_length"].astype(float).sum() == pytest.approx(368644.5527667999, rel=1e-12)
    assert (runs["run_seed"][7, 0], runs["bmm"].values[5]) == (4553169085683155606, "none")
    status = smeltsim.status(format_1, verify=True)
    assert (status.done, status.complete) == (40, True)


def test_format_1_is_analysed_as_it_was(format_1):
    total = smeltsim.analyze(format_1)["ST"].sel(factor=["alpha_fl", "bmm", "chance"], scenario="warmer")
    np.testing.assert_allclose(total, [0.7175706972084447, 0.0046894717448754146, 0.01694232631244913], atol=1e-10)
    assert smeltsim.compare(format_1)["scenario"].tolist() == ["baseline", "warmer"]
    assert {"indices", "stratum/alpha_fl"} <= set(smeltsim.figures(format_1))
