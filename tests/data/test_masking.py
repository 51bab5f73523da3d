"""NetCDF's masks and packing, against the netCDF4 library; and longitudes."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import cmsm
from cmsm.data.names import WantedColumns
from cmsm.data.reading import read

ATTRIBUTES = {
    "none": {},
    "no filling": {"_FillValue": False},
    "fill": {"_FillValue": 7},
    "several codes": {"missing_value": [7, 9]},
    "range": {"valid_range": [3, 90]},
    "least": {"valid_min": 8, "_FillValue": 100},
    "packed": {"scale_factor": 0.5, "add_offset": -4.0},
    "packed range": {"scale_factor": 0.5, "add_offset": 200.0, "valid_range": [3, 90]},
    "unsigned": {"_Unsigned": "true", "_FillValue": -1, "valid_range": [3, -6]},
}


def write(path, kind, attributes):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("i", 12)
        variable = file.createVariable("a", kind, "i", fill_value=attributes.get("_FillValue"))
        variable.set_auto_maskandscale(False)
        variable[:10] = np.array([0, 3, 7, 9, 50, 90, 100, -1, -3, -20]).astype(kind)
        if attributes.get("_FillValue") is False:
            variable[10:] = netCDF4.default_fillvals[kind]
        for name, value in attributes.items():
            if name != "_FillValue":
                stored = name.startswith(("valid", "missing"))
                variable.setncattr(name, np.array(value).astype(kind) if stored else value)
    with netCDF4.Dataset(path) as file:
        return file["a"][:].astype(float).filled(np.nan)


def values(data, name="a", **options):
    """On the whole grid."""
    table = read(cmsm.Source(data, missing="none", **options), WantedColumns([name]))
    whole = np.full(table.grid.cells, np.nan)
    whole[table.places] = table.numbers(name)
    return whole


@pytest.mark.parametrize(
    ("kind", "case"),
    [
        (kind, case)
        for kind in ("i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8")
        for case in ATTRIBUTES
        if case != "unsigned" or kind in ("i1", "i2", "i4")
    ],
)
def test_values_are_the_netcdf_librarys(tmp_path, kind, case):
    expected = write(tmp_path / "a.nc", kind, ATTRIBUTES[case])
    np.testing.assert_allclose(values(tmp_path / "a.nc"), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "change", [lambda d: d, lambda d: d.where(d.a > 0), lambda d: d.astype("f4")]
)
def test_a_range_in_packed_units_outlives_the_packing(tmp_path, change):
    expected = write(tmp_path / "a.nc", "i2", ATTRIBUTES["packed range"])
    valid = ~np.isnan(expected)
    found = values(change(xr.load_dataset(tmp_path / "a.nc")))
    np.testing.assert_allclose(found[valid], expected[valid])


def test_odd_attributes_do_not_stop_the_reading(tmp_path):
    time = ("time", [0, 1, 2], {"units": "months since 2000-01-01"})
    dataset = xr.Dataset({"a": ("time", [1.0, 2, 3], {"valid_range": "0 to 9"})}, {"time": time})
    dataset.to_netcdf(tmp_path / "a.nc")
    assert values(tmp_path / "a.nc").tolist() == [1, 2, 3]


@pytest.mark.parametrize("west", [0, -180])
@pytest.mark.parametrize(("span", "east"), [("-20..20", 20), ("340..10", 10)])
def test_longitudes_wrap(west, span, east):
    lon = np.arange(west, west + 360, 10.0)
    dataset = xr.Dataset({"a": ("lon", (lon + 180) % 360 - 180)}, {"lon": lon})
    assert sorted(values(dataset, select={"lon": span})) == list(range(-20, east + 1, 10))
