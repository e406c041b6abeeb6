"""A server on this machine with the UN's catalogue and simulated files."""

import hashlib
import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest

from benchmarks import un_files
from mortgrid.sources import download

STANDARD = "/wpp/assets/Excel Files/1_Indicator (Standard)/"
CATALOGUE = "/wpp/assets/downloads.json"
DEATHS = f"{STANDARD}CSV_FILES/WPP2024_DeathsBySingleAgeSex_Medium_1950-2023.csv.gz"
HTML = b"<!doctype html>\n<html><body>World Population Prospects</body></html>"
YEARS = range(2022, 2024)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path, site = unquote(self.path), self.server
        site.asked.append(path)
        fault = site.faults[path].pop(0) if site.faults.get(path) else None
        body = HTML if fault == "html" else site.files.get(path)
        tag = hashlib.sha256(body or b"").hexdigest()
        if fault == "silence":
            site.closing.wait(5)
        elif body is None or fault == 503:
            self.send_error(fault or 404)
        elif self.headers["If-None-Match"] == tag:
            self.send_error(304)
        else:
            self.send_response(200)
            self.send_header("ETag", tag)
            if fault != "cut, with no length":
                self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body[:-50] if str(fault).startswith("cut") else body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as site:
        site.files, site.faults, site.asked, site.closing = {}, {}, [], threading.Event()
        site.address = f"http://127.0.0.1:{site.server_port}"
        threading.Thread(target=site.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("MORTGRID_WPP_URL", f"{site.address}/wpp")
        monkeypatch.setenv("MORTGRID_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(download, "PAUSES", (0, 0, 0))
        monkeypatch.chdir(tmp_path)
        yield site
        site.closing.set()
        site.shutdown()


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


@pytest.fixture
def site(server, shared, tmp_path):
    server.files[CATALOGUE] = (shared / "data/wpp/un-layout/wpp_downloads_index.json").read_bytes()
    for path in un_files.write_pair(tmp_path / "site", [900, 392, 768], YEARS):
        name = path.name.replace("2022-", "1950-")
        server.files[f"{STANDARD}CSV_FILES/{name}"] = path.read_bytes()
    # As if Togo's counts had been corrected to Namibia's.
    corrections = {
        f"WPP2024_{table}BySingleAgeSex_Medium_Update.csv": "".join(
            un_files.lines(name, [516], YEARS)
        ).replace(",516,,NAM", ",768,,TGO")
        for name, (table, _) in un_files.TABLES.items()
    }
    server.files[f"{STANDARD}WPP2024_CSV_files_update.zip"] = zipped(corrections)
    return server
