"""The same data as R, Stata, NetCDF and spreadsheets save it."""

import json
import shutil
import subprocess

import numpy as np
import pytest

import mortgrid
from mortgrid import InputError
from tests.commands import need
from tests.tables import assert_holds, csv, long

# The objects have the fields and classes that their packages document.
R_SCRIPT = """
rows <- read.csv("rows.csv", stringsAsFactors = TRUE)
ages <- 0:110; years <- 2000:2002
of <- function(name, sex) matrix(rows[rows$sex == sex, name], 111, dimnames = list(ages, years))
stmomo <- function(sex, type) structure(list(
  Dxt = of("deaths", sex), Ext = of("exposure", sex) + (type == "initial") * of("deaths", sex) / 2,
  ages = ages, years = years, type = type, series = sex, label = "Norway"), class = "StMoMoData")
women <- stmomo("female", "central"); men <- stmomo("male", "initial")
both <- function(f) list(female = f("female"), male = f("male"))
demog <- structure(list(type = "mortality", label = "Norway", lambda = 0, year = years, age = ages,
  rate = both(function(s) of("deaths", s) / of("exposure", s)),
  pop = both(function(s) of("exposure", s))), class = "demogdata")
vital <- with(rows, data.frame(Year = year, Age = age, OpenInterval = age == 110, Sex = sex,
  Exposure = exposure, Deaths = deaths, Mortality = deaths / exposure))
keys <- data.frame(Sex = c("female", "male")); keys$.rows <- list(1:3, 4:6)
vital <- structure(vital, key = keys, index = structure("Year", ordered = TRUE),
  interval = structure(list(year = 1), class = c("interval", "vctrs_rcrd", "vctrs_vctr")),
  vital = c(age = "Age", sex = "Sex"), class = c("vital", "tbl_ts", "tbl_df", "tbl", "data.frame"))
matrices <- list(female = list(Dxt = women$Dxt, Ext = women$Ext),
                 male = list(deaths = of("deaths", "male"), exposure = of("exposure", "male")))
coded <- rows; coded$year <- as.Date(paste0(rows$year, "-07-01"))
coded$sex <- structure(as.numeric(rows$sex), labels = c(Female = 1, Male = 2),
  class = c("haven_labelled", "vctrs_vctr", "double"))
saveRDS(list(coded), "haven.rds")
fertility <- demog; fertility$type <- "fertility"; note <- "no table"
saveRDS(rows[order(rows$age), ], "frame.rds"); saveRDS(demog, "demography.rds", compress = "xz")
saveRDS(vital, "vital.rds", compress = FALSE); saveRDS(matrices, "matrices.rds")
save(women, men, note, file = "stmomo.rda", compress = "bzip2")
save(rows, file = "old.RData", version = 2)
save(fertility, demog, file = "two.rda"); saveRDS(fertility, "fertility.rds")
"""


@pytest.fixture(scope="module")
def from_r(tmp_path_factory, sample):
    need(shutil.which("Rscript"), "R")
    folder = tmp_path_factory.mktemp("r")
    (folder / "rows.csv").write_text(csv(long(sample)))
    (folder / "save.R").write_text(R_SCRIPT)
    subprocess.run(["Rscript", "save.R"], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize(
    "name",
    [
        "stmomo.rda",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in (
                "frame.rds",
                "old.RData",
                "haven.rds",
                "demography.rds",
                "vital.rds",
                "matrices.rds",
            )
        ),
    ],
)
def test_what_r_saves(from_r, sample, name):
    cube = mortgrid.read(from_r / name)
    assert_holds(cube, sample, ["exposure", "mx"])
    assert (cube.country.item() == "NOR") == (name in ("stmomo.rda", "demography.rds"))


@pytest.mark.slow
def test_objects_are_chosen_by_name_and_fertility_is_no_mortality(from_r, sample):
    men = mortgrid.read({"table": from_r / "stmomo.rda", "sheets": "men"})
    assert_holds(men, sample.sel(sex="male"))
    with pytest.warns(UserWarning, match="'fertility'"):
        assert_holds(mortgrid.read(from_r / "two.rda"), sample, ["mx"])
    with pytest.raises(InputError, match="fertility"):
        mortgrid.read(from_r / "fertility.rds")


def test_ods(tmp_path, sample):
    data = sample.sel(year=[2000, 2001])
    long(data).to_excel(tmp_path / "t.ods", index=False, startrow=2)
    assert_holds(mortgrid.read(tmp_path), data)


@pytest.mark.slow
@pytest.mark.parametrize("version", [114, 118])
def test_stata_with_value_labels(tmp_path, sample, version):
    frame = long(sample).assign(sex=lambda f: (f.sex == "male").astype(np.int8))
    labels = {"sex": {0: "Women", 1: "Men"}, "age": {110: "110+"}}
    frame.to_stata(tmp_path / "t.dta", version=version, write_index=False, value_labels=labels)
    assert_holds(mortgrid.read(tmp_path / "t.dta"), sample)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_as_a_table_and_as_a_cube(tmp_path, simulated, sample, engine):
    table = sample.drop_vars("mx").rename(year="time").assign_coords(sex=["F", "M"])
    table.drop_attrs().to_netcdf(tmp_path / "table.nc", engine=engine)
    cube = mortgrid.read(tmp_path / "table.nc")
    assert_holds(cube, sample)
    assert json.loads(cube.sources)[0]["sha256"]
    few = simulated.isel(year=[0, 1])
    few.to_netcdf(tmp_path / "cube.nc", engine="h5netcdf")
    assert mortgrid.read(tmp_path / "cube.nc").identical(few)
