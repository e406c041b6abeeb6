"""Downloads, from a server on this machine with the UN's catalogue and simulated files."""

import hashlib
import json
import socket

import pytest

import mortgrid
from benchmarks import un_files
from mortgrid import InputError
from mortgrid.sources import download, limits
from tests.tables import assert_holds, long
from tests.un_site import CATALOGUE, DEATHS, HTML, STANDARD, YEARS, zipped


def cached(tmp_path):
    return {path.name: path for path in (tmp_path / "cache").rglob("*") if path.is_file()}


def assert_world(cube):
    assert (cube.country.values.tolist(), cube.wpp_revision) == (["900", "JPN", "TGO"], 2024)
    for code, location in (("JPN", 392), ("TGO", 516)):
        deaths = un_files.counts(location, YEARS)["deaths"][..., 0]
        assert pytest.approx(deaths) == cube.deaths.sel(country=code, sex="male").values.T


def test_the_files_are_fetched_once_and_recorded(site, tmp_path, capsys):
    assert_world(mortgrid.read("wpp2024"))
    assert site.asked == list(site.files)
    assert "Downloading WPP2024_DeathsBySingleAgeSex" in capsys.readouterr().err
    name = DEATHS.rpartition("/")[2]
    record = json.loads(cached(tmp_path)[f".{name}.json"].read_text())
    assert record["sha256"] == hashlib.sha256(site.files[DEATHS]).hexdigest()
    site.asked.clear()
    assert record["sha256"] in mortgrid.read("wpp2024").sources
    assert not site.asked

    cached(tmp_path)[name].write_bytes(b"damaged")
    assert_world(mortgrid.read("wpp2024"))
    assert site.asked == [CATALOGUE, DEATHS]


@pytest.mark.parametrize("fault", [503, "silence", "cut", "cut, with no length"])
@pytest.mark.slow
def test_a_passing_fault_is_tried_again_and_a_lasting_one_leaves_nothing(
    site, tmp_path, monkeypatch, fault
):
    monkeypatch.setattr(download, "PAUSES", (0,))
    monkeypatch.setattr(download, "TIME_OUT", 1 if fault == "silence" else 30)
    site.faults[DEATHS] = [fault] * 3
    with pytest.raises(OSError, match="give them as the source"):
        mortgrid.read("wpp2024")
    assert set(cached(tmp_path)) == {"downloads.json", ".downloads.json.json"}
    assert_world(mortgrid.read("wpp2024"))
    assert site.asked.count(DEATHS) == 4


@pytest.mark.parametrize("path", [CATALOGUE, DEATHS])
def test_a_web_page_is_never_taken_for_the_file(site, tmp_path, path):
    site.faults[path] = ["html"]
    with pytest.raises(InputError, match="answers with an HTML web page"):
        mortgrid.read("wpp2024")
    assert not any(HTML in file.read_bytes() for file in cached(tmp_path).values())


def test_a_catalogue_that_has_moved_on_leads_to_the_archive(site):
    site.files[CATALOGUE] = site.files[CATALOGUE].replace(b"WPP2024_", b"WPP2027_")
    with pytest.raises(InputError, match="lists no deaths and exposures of WPP 2024"):
        mortgrid.read("wpp2024")
    site.files[CATALOGUE] = site.files[CATALOGUE].replace(b"WPP2022-CSV", b"WPP2024-CSV")
    members = {path.rpartition("/")[2]: body for path, body in site.files.items() if ".gz" in path}
    site.files["/wpp/assets/Excel Files/5_Archive/WPP2024-CSV-data.zip"] = zipped(members)
    assert mortgrid.read("wpp2024").sizes["country"] == 3


def test_a_damaged_archive_stays_out_of_the_cache(site, tmp_path):
    path = f"{STANDARD}WPP2024_CSV_files_update.zip"
    whole, site.files[path] = site.files[path], site.files[path].replace(b"TGO", b"TOG", 1)
    with pytest.raises(OSError, match=r"arrived damaged.*To do without the corrections"):
        mortgrid.read("wpp2024")
    site.files[path] = whole
    assert_world(mortgrid.read("wpp2024"))


def test_being_offline_is_said(server, monkeypatch):
    with socket.socket() as closed:  # bound, so that nothing else can answer there
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MORTGRID_WPP_URL", f"http://127.0.0.1:{closed.getsockname()[1]}/")
        with pytest.raises(OSError, match=r"cannot be reached.*Is this machine offline\?"):
            mortgrid.read("wpp2024")


def test_a_folder_called_wpp2024_is_read_instead(server, tmp_path):
    un_files.write_pair(tmp_path / "wpp2024", [392], YEARS)
    assert mortgrid.read("wpp2024").country.item() == "JPN"
    assert not server.asked


def test_any_address_is_kept_up_to_date(server, sample, monkeypatch):
    address, table = f"{server.address}/my table.csv", long(sample)
    with pytest.raises(InputError, match="answers 404"):
        mortgrid.read(address)
    for years in ([2000, 2001], [2000, 2001], [2000, 2001, 2002]):
        server.files["/my table.csv"] = table[table.year.isin(years)].to_csv().encode()
        assert_holds(mortgrid.read(address), sample.sel(year=years))
    server.faults["/my table.csv"] = [503] * 4
    with pytest.warns(UserWarning, match="using the copy of"):
        assert_holds(mortgrid.read(address), sample)
    server.files["/my table.csv"] += b"\n"
    monkeypatch.setattr(limits, "LARGEST_ARCHIVE", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        mortgrid.read(address)
    with pytest.raises(InputError, match="must not hold a password"):
        mortgrid.read(address.replace("//", "//me:secret@"))
