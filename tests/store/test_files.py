import pandas as pd
import pytest

from mortgrid import InputError
from mortgrid.store.addresses import locate
from mortgrid.store.files import check_not_source


def test_a_result_does_not_replace_a_models_table(tmp_path, simulated, validate):
    cells = pd.MultiIndex.from_product([["female", "male"], [35, 50, 65, "80+"], [1950, 2030]])
    fractions = cells.to_frame(False, ["sex", "age", "year"]).assign(fraction=0.1)
    for name in ("fractions.csv", "other.csv"):
        fractions.to_csv(tmp_path / name, index=False)
    models = {"smoking": {"fractions": str(tmp_path / "fractions.csv")}}
    cube = validate(simulated, models=models, jump_off_years=[2000, 2000], horizon=1)
    check_not_source(locate(tmp_path / "other.csv"), cube.attrs)
    with pytest.raises(InputError, match="would replace a source"):
        check_not_source(locate(tmp_path / "fractions.csv"), cube.attrs)
