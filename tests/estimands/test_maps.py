import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import cmsm
from cmsm.engine.search import least_lambdas
from tests.support.samples import ARRAYS, assert_same, gaussian_reach, grid, lambda_for


def at(answer, row):
    return {name: getattr(answer, name)[..., row] for name in ARRAYS}


def test_each_row_has_the_analytic_effect_bounds_and_robustness(stormy):
    x = {"x": [0, 0], "sky": ["calm", "storm"]}
    rows, truth = stormy.effect_bounds(0, 0.5, 1.6, x, per_row=True), np.array([0.5, 1.5])
    assert rows.lower[0] == pytest.approx(truth - 2 * gaussian_reach(1.6), abs=0.08)
    assert rows.robustness == pytest.approx([lambda_for(size / 2) for size in truth], rel=0.07)
    assert "above 0 in 2 and below it in 0" in rows.sentence
    assert rows.to_frame().row.tolist() == [0, 1]


@pytest.mark.parametrize("options", [{}, {"sharp": True}, {"null_effect": -1}], ids=str)
def test_a_rows_answer_is_that_of_a_population_of_one(demo, options):
    x = [0.2, 1.0, 1.9]
    rows = demo.slope_bounds([0.2, 0.5, 0.9], x={"x": x}, per_row=True, **options)
    for index, value in enumerate(x):
        alone = demo.slope_bounds([0.2, 0.5, 0.9], x={"x": [value]}, **options)
        assert_same(at(rows, index), alone, rtol=1e-4)
        found = rows.robustness[index], rows.robustness_ci[index]
        assert found == pytest.approx((alone.robustness, alone.robustness_ci), rel=5e-3)


def test_interpolated_robustness_values_are_within_a_thousandth():
    truths = np.array([1.001, 1.03, 1.2, 1.7, 2.9, 5, 12, 80])
    sizes = np.array([-1, *map(gaussian_reach, truths), 99, np.nan])
    found = least_lambdas(
        lambda lambdas: np.subtract.outer(list(map(gaussian_reach, lambdas)), sizes)
    )
    assert found == pytest.approx([1, *truths, np.inf, np.nan], rel=1e-3, nan_ok=True)


def test_a_margin_that_turns_sharply_gets_closer_looks_and_a_smooth_one_none():
    truths, looks = np.array([1.15, 1.9, 2.6, 7]), []

    def margins(lambdas, shape):
        looks.append(lambdas)
        return np.subtract.outer(shape(np.log(lambdas)), shape(np.log(truths)))

    kinked = least_lambdas(lambda lambdas: margins(lambdas, lambda u: np.maximum(u, 5 * u - 2.8)))
    assert kinked == pytest.approx(truths, rel=1e-3)
    looks.clear()
    smooth = least_lambdas(lambda lambdas: margins(lambdas, np.arcsinh))
    assert smooth == pytest.approx(truths, rel=5e-4)
    assert len(looks) == 1


def test_a_row_that_no_confounding_explains_is_told_from_a_masked_one(climate):
    maps = climate.effect_bounds(0.2, 0.4, 1, grid(2), per_row=True, null_effect=150)
    for answer in (maps, cmsm.Effect.model_validate_json(maps.to_json())):
        assert np.isnan(answer.robustness[0])
        assert answer.robustness[1] == np.inf


@pytest.mark.parametrize("name", ["climate", "spatial"])
def test_a_map_averages_over_time_within_each_member(request, monkeypatch, name):
    monkeypatch.setattr("cmsm.estimands.maps.VALUES_AT_ONCE", 1000)  # several batches
    model, data = request.getfixturevalue(name), grid()
    answer = model.effect_bounds(0.2, 0.4, x=data, per_row=True, mean_over="time")
    maps, cell = answer.to_xarray(), (data.lat == 30) & (data.lon == 10)
    alone = model.effect_bounds(0.2, 0.4, x=data, weights=1.0 * cell)
    assert_same({name: maps[name].sel(lat=30, lon=10) for name in ARRAYS}, alone, rtol=1e-4)
    assert maps.upper.dims == ("lambda", "lat", "lon")
    assert (maps.robustness.isnull() == data.rh.isnull().all("time")).all()
    assert (maps.upper.units, maps.robustness.units, maps.lat.units) == ("%", "1", "degrees_north")
    assert len(answer.to_frame()) == 4 * 20


def test_the_map_marks_the_cells_whose_interval_holds_the_null(climate):
    options = {"x": grid(), "per_row": True, "mean_over": "time"}
    answer = climate.slope_bounds([0.2, 0.4], lambdas=1, **options)
    low = answer.to_xarray().ci_lower[0].copy(data=np.linspace(-1, 1, 20).reshape(4, 5))
    ends = np.stack([low.values.ravel(), np.full(20, 200.0)])
    ax = answer.model_copy(update={"estimate_ci": ends}).plot(Figure().subplots())
    marked = {(lon, lat) for lat in (70, 50) for lon in grid().lon.values}
    assert set(map(tuple, ax.lines[0].get_xydata())) == marked
    drawn = ax.collections[0].get_array().filled(np.nan)
    xr.testing.assert_equal(
        answer.to_xarray().estimate.sortby("lat"),
        low.sortby("lat").drop_vars("lambda").copy(data=drawn),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per_row": True}, "Give x"),
        ({"x": grid(), "mean_over": "time"}, "goes with per_row"),
        ({"x": grid(), "per_row": True, "mean_over": "tim"}, 'Did you mean "time"'),
        ({"x": grid(), "per_row": True, "mean_over": ["time", "lat", "lon"]}, "no dimension"),
        ({"x": grid(), "per_row": True, "weights": "area"}, "apply to an average"),
        ({"x": {"rh": 1, "sst": 290, "lat": 0}, "per_row": True, "mean_over": "time"}, "use by"),
    ],
)
def test_a_map_that_cannot_be_made_is_refused(climate, options, message):
    with pytest.raises(cmsm.InputError, match=message):
        climate.slope_bounds(**options)


def test_three_dimensions_cannot_be_drawn(climate):
    with pytest.raises(cmsm.InputError, match="--mean-over"):
        climate.effect_bounds(0.2, 0.4, 1, grid(2), per_row=True).plot(Figure().subplots())


def test_coasts_are_drawn_where_cartopy_has_them_and_never_fetched(monkeypatch, tmp_path, climate):
    import cartopy
    import shapefile

    from cmsm.present.plots.style import drawn

    for folder in ("pre_existing_data_dir", "data_dir"):
        monkeypatch.setitem(cartopy.config, folder, tmp_path)
    maps = climate.effect_bounds(0.2, 0.4, 1, grid(2), per_row=True, mean_over="time")
    bare = drawn(maps.plot).axes[0]
    assert len(bare.collections) == 1
    assert not list(tmp_path.iterdir())
    path = tmp_path / "shapefiles/natural_earth/physical/ne_110m_coastline"
    with shapefile.Writer(str(path)) as writer:
        writer.field("name", "C")
        writer.line([[[-5, 20], [5, 60], [170, 0]]])
        writer.record("coast")
    ax = drawn(maps.plot).axes[0]
    assert [[-5, 20], [5, 60], [170, 0]] in [
        line.tolist() for line in ax.collections[1].get_segments()
    ]
    assert (ax.get_xlim(), ax.get_ylim()) == (bare.get_xlim(), bare.get_ylim())
