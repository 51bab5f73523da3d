"""Files that unpack to far more than they seem, or are too large to look at whole."""

import bz2
import gzip
import lzma
import signal
import subprocess
import tempfile
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import cmsm
from cmsm.data import inspection
from cmsm.data.names import WantedColumns
from cmsm.data.readers import archives
from cmsm.data.reading import read
from tests.support.processes import CMSM, clean_environment, wait_until

SAME = b"t,y\n" + b"1,2\n" * 500_000
FRAME = pd.DataFrame({"t": np.arange(3000) / 8, "site": [f'a "é"\n{n % 3}' for n in range(3000)]})


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def zipped(path, **members):
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def workbook(path):
    pd.DataFrame({"t": [1], "y": [2]}).to_excel(book := path.with_suffix(".xlsx"), index=False)
    zipped(book, padding=SAME * 5)
    return book.read_bytes()


PACKED = {
    "gzip": lambda path: path.write_bytes(gzip.compress(SAME)),
    "gzip in pieces": lambda path: path.write_bytes(gzip.compress(SAME) + gzip.compress(b"1,2\n")),
    "bzip2": lambda path: path.write_bytes(bz2.compress(SAME[:1_100_000])),
    "xz": lambda path: path.write_bytes(lzma.compress(SAME)),
    "zip": lambda path: zipped(path, table=SAME[:800_000], notes=b"\0" * 800_000),
    "workbook": lambda path: path.write_bytes(workbook(path)),
    "workbook in gzip": lambda path: path.write_bytes(gzip.compress(workbook(path))),
}


@pytest.mark.parametrize("kind", PACKED)
def test_what_unpacks_too_far_is_refused_and_leaves_nothing_unless_the_limit_is_lifted(
    tmp_path, scratch, monkeypatch, kind
):
    monkeypatch.setattr(archives, "ANY_BYTES", 10**6)
    PACKED[kind](path := tmp_path / "data")
    with pytest.raises(cmsm.InputError, match=r"200 times its size.*CMSM_UNPACK_BYTES"):
        inspection.inspect(cmsm.Source(path))
    assert list(scratch.iterdir()) == []
    monkeypatch.setenv("CMSM_UNPACK_BYTES", "1e8")
    assert set(read(path, WantedColumns(["t", "y"])).numbers("y")) == {2}


def test_an_ordinary_archive_is_read_at_any_size_and_unpacked_once(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "ANY_BYTES", 10)
    opened = []
    monkeypatch.setitem(
        archives._STREAMS, b"\x1f\x8b", lambda p: opened.append(p) or gzip.GzipFile(p)
    )
    FRAME.to_csv(path := tmp_path / "data.csv.gz")
    assert "3,000 rows" in inspection.inspect(cmsm.Source(path)).title
    assert opened == [path]


WRITERS = {
    "csv": lambda path: FRAME.to_csv(path, index=False),
    "utf-16": lambda path: FRAME.to_csv(
        path, index=False, sep=";", encoding="utf-16", lineterminator="\r\n"
    ),
    "gzip": lambda path: FRAME.to_csv(path, index=False, compression="gzip"),
    "json lines": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "parquet": lambda path: FRAME.to_parquet(path, row_group_size=700),
    "feather": lambda path: FRAME.to_feather(path, chunksize=700),
    "excel": lambda path: FRAME.to_excel(path, index=False, engine="openpyxl"),
    "stata": lambda path: pyreadstat.write_dta(FRAME, str(path)),
}


@pytest.mark.parametrize("most", [1000, 1001, 1002])
@pytest.mark.parametrize("kind", WRITERS)
def test_inspect_looks_at_the_start_of_a_large_table_and_says_so(tmp_path, monkeypatch, kind, most):
    WRITERS[kind](path := tmp_path / "data.xlsx")
    whole = inspection.inspect(cmsm.Source(path))
    assert "3,000 rows" in whole.title
    assert whole.notes == []
    monkeypatch.setattr(inspection, "TABLE_VALUES", most)
    title, lines, [note] = inspection.inspect(cmsm.Source(path))
    assert 100 < int(title.split(", ")[1].split()[0]) < 600
    assert [line[:4] for line in lines] == [line[:4] for line in whole.lines]
    assert lines[2] == whole.lines[2]
    assert "first rows alone" in note


@pytest.mark.slow
def test_sigterm_leaves_no_scratch(tmp_path, scratch):
    (path := tmp_path / "data.bz2").write_bytes(bz2.compress(SAME[4:]) * 5000)
    environment = clean_environment(unpack_bytes=1e12) | {"TMPDIR": str(scratch)}
    with subprocess.Popen([*CMSM, "inspect", path], env=environment) as command:
        try:
            wait_until(lambda: list(scratch.rglob("data.bz2")))
        finally:
            command.send_signal(signal.SIGTERM)
    assert (command.returncode, list(scratch.iterdir())) == (143, [])
