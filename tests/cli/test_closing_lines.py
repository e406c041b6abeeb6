from mortgrid.cli.tables import skipped_lines


def test_combinations_that_cannot_exist_are_no_news(cube):
    done, *others = skipped_lines(cube)
    fits = int((cube.status == 1).sum())
    assert (
        done
        == f"Made {fits:,} fits of 2 models to 8 populations, from the jump-off years 1955 to 2020."
    )
    assert cube.status.size > fits
    assert not [line for line in others if "insufficient" in line or "not_applicable" in line]


def test_a_gap_and_a_model_or_country_without_any_forecast_are_news(simulated, validate):
    short, broken = simulated.country.values[:2]
    is_lost = ((simulated.country == short) & (simulated.year < 2010)) | (
        (simulated.country == broken) & (simulated.year == 2000)
    )
    keys = {"indicators": ["mx", "dx"], "jump_off_years": [1999, 2001], "horizon": 1}
    cube = validate(simulated[["mx"]].where(~is_lost), models=["linear", "apc"], **keys)
    done, *lines = skipped_lines(cube)
    text = "\n".join(lines)
    assert done.endswith("These gave no forecast:")
    assert "lacks 2000" in text
    assert f"starts before the data's first year (linear; {short})" in text
    assert "the data has rates alone (apc)" in text
    assert "does not work on the indicator" not in text
