"""The R packages' forecasts and deviances."""

import numpy as np
import pandas as pd
import pytest

import mortgrid

PEERS = {
    "lca_none": {"kind": "lee_carter"},
    "lca_dt": {"kind": "lee_carter", "adjust": "total_deaths"},
    "lca_dxt": {"kind": "lee_carter", "adjust": "deaths_by_age"},
    "lca_e0": {"kind": "lee_miller"},
    "poisson_lee_carter": {},
    "p_spline": {"segments": [20, 10], "smoothing": [0.1, 1000]},
}


def test_forecasts_are_those_of_demography_stmomo_and_mortalitysmooth(shared, hmd, validate):
    peers = pd.read_csv(shared / "reference" / "peer_forecasts.csv")
    assert set(peers.model) == set(PEERS)
    for window, rows in peers.groupby(["country", "sex", "first_year", "jump_off_year"]):
        country, sex, first, last = window
        cube = validate(
            hmd.sel(country=country),
            models=PEERS,
            sexes=sex,
            base_periods=last - first + 1,
            jump_off_years=[last, last],
            jump_off_rates=["fitted", "observed"],
            measures=[f"mx{age}" for age in rows.age.unique()],
        )
        keys = rows.assign(age="mx" + rows.age.astype(str))
        keys = pd.MultiIndex.from_frame(keys[["model", "jump_off_rates", "horizon", "age"]])
        np.testing.assert_allclose(cube.forecast.squeeze().to_series()[keys], rows.mx, rtol=1e-5)


@pytest.mark.parametrize(
    ("theirs", "model", "options", "lowest", "highest"),
    [
        ("poisson_lee_carter", "poisson_lee_carter", {}, -1e-6, 1e-6),
        ("cbd_poisson", "cbd", {"method": "poisson"}, -1e-6, 1e-6),
        ("apc", "apc", {}, -1e-6, 1e-6),
        ("m7", "m7", {}, -1e-6, 1e-6),
        ("renshaw_haberman", "renshaw_haberman", {}, 0, 0.05),
        ("renshaw_haberman", "renshaw_haberman", {"cohort_trend": True}, -1e-5, 1e-5),
    ],
)
@pytest.mark.slow
def test_deviances_are_stmomos(shared, hmd, theirs, model, options, lowest, highest):
    peers = pd.read_csv(shared / "reference" / "peer_deviances.csv").query("model == @theirs")
    assert len(peers) == 3
    for row in peers.itertuples():
        years, ages = (row.first_year, row.jump_off_year), (row.first_age, row.last_age)
        window = {"country": row.country, "sex": row.sex, "years": years, "ages": ages}
        fit = mortgrid.fit(hmd, model, **window, **options)
        if row.converged or not options:
            assert fit.converged
            assert lowest <= fit.deviance / row.deviance - 1 <= highest
        else:  # without the constraint, this maximum lies at infinity
            assert fit.deviance < row.deviance
