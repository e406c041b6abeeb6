"""Tables of simulated data, and whether a cube holds that data."""

import numpy as np


def sample(simulated):
    """Three years of both sexes, with rates that are the counts' own."""
    data = simulated.sel(country="SIM_STEADY", sex=["female", "male"], year=slice(2000, 2002))
    return data.reset_coords(drop=True)


def long(data, variables=("deaths", "exposure")):
    frame = data[list(variables)].to_dataframe(["year", "sex", "age"]).reset_index()
    return frame.astype({"deaths": int}) if "deaths" in frame else frame


def csv(frame, **keys):
    return frame.to_csv(index=False, **keys)


def assert_holds(cube, data, variables=("deaths", "exposure", "mx"), rtol=1e-9):
    assert cube.sizes["country"] == 1
    for dim in ("sex", "age", "year"):
        assert cube[dim].values.tolist() == np.atleast_1d(data[dim].values).tolist()
    for name in variables:
        np.testing.assert_allclose(cube[name].values.squeeze(), data[name].values, rtol=rtol)
