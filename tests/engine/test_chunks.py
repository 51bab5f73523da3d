"""Chunked evaluation, here and on a real cluster of processes."""

import logging
import os
import signal
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import cmsm
from cmsm.engine.runners import running
from tests.support.questions import ASKED, assert_same_throughout
from tests.support.samples import assert_same, codes, grid, linear, quick_fit

QUESTION = {"t": [0.2, 0.4], "lambdas": [1, 2]}


@pytest.fixture(scope="module")
def cluster():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "silence_logs": logging.CRITICAL,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(params=["here", "cluster"])
def scheduler(request):
    return request.getfixturevalue("cluster") if request.param == "cluster" else None


@pytest.fixture(scope="module")
def rows():
    return grid().to_dataframe().dropna().reset_index()


@pytest.fixture(scope="module")
def sources(tmp_path_factory, rows):
    folder = tmp_path_factory.mktemp("sources")
    grid().to_netcdf(folder / "grid.nc")
    grid().chunk(time=5).to_zarr(folder / "grid.zarr", zarr_format=2)
    rows.to_parquet(folder / "rows.parquet", row_group_size=50)
    for n in range(2):
        grid().isel(time=slice(6 * n, 6 * n + 6)).to_netcdf(folder / f"half{n}.nc")
    return {
        "NetCDF": folder / "grid.nc",
        "two files": [folder / "half0.nc", folder / "half1.nc"],
        "Zarr": folder / "grid.zarr",
        "Dataset": grid().chunk(time=3),
        "Parquet": folder / "rows.parquet",
    }


@pytest.mark.parametrize("name", ["climate", "spatial"])
@pytest.mark.parametrize("kind", ["NetCDF", "two files", "Zarr", "Dataset", "Parquet"])
@pytest.mark.slow
def test_an_apo_in_chunks_equals_the_whole(request, sources, scheduler, name, kind):
    model = request.getfixturevalue(name)
    whole = model.apo_bounds(x=sources[kind], weights="area", **QUESTION)
    chunked = model.apo_bounds(
        x=sources[kind], weights="area", chunk_rows=45, scheduler=scheduler, **QUESTION
    )
    assert_same(chunked, whole)
    assert chunked.warnings == whole.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "chunk_rows", "out"), [("climate", 15, "maps.zarr"), ("spatial", 7, "maps.nc")]
)
def test_maps_written_in_chunks_equal_the_whole(
    request, sources, scheduler, tmp_path, name, chunk_rows, out
):
    model = request.getfixturevalue(name)
    warnings = model.write_capo_bounds(
        sources["Zarr"], tmp_path / out, chunk_rows=chunk_rows, scheduler=scheduler, **QUESTION
    )
    whole, written = model.capo_bounds(grid(), **QUESTION), xr.load_dataset(tmp_path / out)
    xr.testing.assert_allclose(written, whole.to_xarray())
    assert written.upper.attrs == whole.to_xarray().upper.attrs
    assert {notice["code"] for notice in warnings} == codes(whole)


@pytest.mark.parametrize(("method", "options"), ASKED.values(), ids=ASKED)
def test_groups_maps_and_comparisons_in_chunks_equal_the_whole(
    climate, spatial, sources, scheduler, method, options
):
    ask = getattr(spatial if scheduler else climate, method)
    chunked = ask(x=sources["NetCDF"], chunk_rows=130, scheduler=scheduler, **options)
    assert_same_throughout(chunked, ask(x=grid(), **options))


@pytest.mark.slow
def test_netcdf_is_read_and_written_beside_in_process_workers(climate, tmp_path, monkeypatch):
    """The archive is unpacked once, and not for each chunk."""
    grid().to_netcdf(tmp_path / "in.nc")
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        archive.write(tmp_path / "in.nc", "in.nc")
    opened, open_member = [], zipfile.ZipFile.open
    monkeypatch.setattr(
        zipfile.ZipFile, "open", lambda *a, **k: opened.append(1) or open_member(*a, **k)
    )
    with Client(
        processes=False, n_workers=1, threads_per_worker=4, dashboard_address="127.0.0.1:0"
    ) as dask:
        climate.write_capo_bounds(
            tmp_path / "in.zip", tmp_path / "out.nc", t=0.3, chunk_rows=5, scheduler=dask
        )
    assert len(opened) == 1
    expected = climate.capo_bounds(grid(), 0.3).to_xarray().upper
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "out.nc").upper, expected, rtol=1e-5)


def test_a_chunk_that_is_all_masked_is_no_trouble(climate, tmp_path):
    data = grid().where(grid().time != grid().time[0])
    climate.write_capo_bounds(data, tmp_path / "maps.nc", chunk_rows=20, **QUESTION)
    xr.testing.assert_allclose(
        xr.load_dataset(tmp_path / "maps.nc"), climate.capo_bounds(data, **QUESTION).to_xarray()
    )
    assert_same(
        climate.effect_bounds(0.2, 0.4, x=data, chunk_rows=20),
        climate.effect_bounds(0.2, 0.4, x=data),
    )


def test_a_parquet_table_keeps_interleaved_groups_whole(spatial, rows, tmp_path):
    mixed = pd.concat([rows[:114].sample(frac=1, random_state=0), rows[114:]], ignore_index=True)
    mixed.to_parquet(tmp_path / "in.parquet", row_group_size=30)
    spatial.write_capo_bounds(
        tmp_path / "in.parquet", tmp_path / "out.parquet", chunk_rows=25, **QUESTION
    )
    written = pd.read_parquet(tmp_path / "out.parquet").sort_values(
        ["lambda", "row", "t"], ignore_index=True
    )
    pd.testing.assert_frame_equal(
        written, spatial.capo_bounds(mixed, **QUESTION).to_frame(), rtol=1e-5
    )


def test_a_failure_part_way_names_the_row_and_keeps_the_earlier_file(climate, rows, tmp_path):
    rows.assign(rh=rows.rh.mask(rows.index == 200)).to_parquet(tmp_path / "in.parquet")
    (tmp_path / "out.parquet").write_text("earlier")
    with pytest.raises(cmsm.InputError, match="row 200"):
        climate.write_capo_bounds(tmp_path / "in.parquet", tmp_path / "out.parquet", chunk_rows=50)
    assert (tmp_path / "out.parquet").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.slow
def test_members_trained_in_shards_are_those_trained_together(cluster):
    together, sharded = (
        quick_fit(linear(), "t", "y", members=5, scheduler=s)
        for s in (None, cluster.scheduler.address)
    )
    assert_same(sharded.apo_bounds(), together.apo_bounds(), rtol=1e-3)


@pytest.mark.slow
def test_trials_run_on_the_cluster(cluster, tmp_path):
    found = cmsm.tune(
        linear(100), "t", "y", out=tmp_path / "tuned.json", trials=3, steps=3, scheduler=cluster
    )
    assert found.trials == 3
    assert np.isfinite(found.score)


def test_what_is_shared_reaches_each_worker_once(cluster):
    with running([1, 2, 3], cluster) as runner:
        seen = set(runner.map(lambda shared, _: (os.getpid(), id(shared)), range(30)))
    assert len(seen) == len({pid for pid, _ in seen})


def test_bounds_are_unchanged_when_a_worker_is_killed_part_way(
    cluster, climate, sources, tmp_path, monkeypatch
):
    from cmsm.engine import chunked

    mark = tmp_path / "killed"

    def die_once(ensemble, part, **options):
        from cmsm.engine.chunked import _on_part

        if part.region["time"].start == 6 and not Path(mark).exists():
            Path(mark).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return _on_part(ensemble, part, **options)

    expected = climate.apo_bounds(x=sources["Zarr"], chunk_rows=20, **QUESTION)
    monkeypatch.setattr(chunked, "_on_part", die_once)
    assert_same(
        climate.apo_bounds(x=sources["Zarr"], chunk_rows=20, scheduler=cluster, **QUESTION),
        expected,
        rtol=1e-6,
    )
    assert mark.exists()
