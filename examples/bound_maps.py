"""A post-processing step: a NetCDF file of covariates in, CF-labelled maps of bounds out.

It needs only `cmsm-client`, and a running service that holds the model.
"""

import argparse
import sys

import xarray as xr

import cmsm


def bound_maps(
    client: cmsm.Client, model: str, covariates: xr.Dataset, doses: list[float]
) -> xr.Dataset:
    """Bounds at two doses in every cell, and bounds on the change from the first to the second."""
    bounds = client.capo_bounds(
        model,
        covariates,
        t=doses,
        lambdas=[1, 1.2, 1.6],
        progress=lambda done, total: print(f"{done:,} of {total:,} cells", file=sys.stderr),
    )
    for warning in bounds.warnings:
        print(warning["message"], file=sys.stderr)

    maps = bounds.to_xarray()
    before, after = (maps.isel(t=index, drop=True) for index in (0, 1))
    for side, change in (
        ("lower", after.lower - before.upper),
        ("upper", after.upper - before.lower),
    ):
        change.attrs = maps[side].attrs | {
            "long_name": f"{side} bound on the change in {bounds.outcome}"
        }
        maps[f"change_{side}"] = change
    return maps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("covariates")
    parser.add_argument("out")
    parser.add_argument("--doses", type=float, nargs=2, required=True)
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    arguments = parser.parse_args()
    with xr.open_dataset(arguments.covariates) as covariates, cmsm.Client(arguments.url) as client:
        bound_maps(client, arguments.model, covariates, arguments.doses).to_netcdf(arguments.out)


if __name__ == "__main__":
    main()
