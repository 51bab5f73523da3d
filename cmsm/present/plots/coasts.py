"""Coastlines, where cartopy is installed and already has Natural Earth's. Nothing is downloaded."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from cmsm.core.arrays import Floats

FINE_UNDER = 90  # degrees across, below which the finer lines are better


def draw_coasts(ax: Axes) -> None:
    """On axes of longitude and latitude, in either convention."""
    scales = (
        ["50m", "110m", "10m"] if np.ptp(ax.get_xlim()) < FINE_UNDER else ["110m", "50m", "10m"]
    )
    if coasts := _coasts(scales):
        lines = [line + np.array([turn, 0]) for line in coasts for turn in (-360, 0, 360)]
        ax.add_collection(LineCollection(lines, colors="0.15", linewidths=0.6), autolim=False)


def _coasts(scales: list[str]) -> list[Floats]:
    try:
        import cartopy
        import shapely
        from cartopy.io.shapereader import Reader
    except ImportError:
        return []
    for scale in scales:
        for folder in ("pre_existing_data_dir", "data_dir"):
            name = f"shapefiles/natural_earth/physical/ne_{scale}_coastline.shp"
            if (path := Path(cartopy.config[folder], name)).is_file():
                parts = shapely.get_parts(list((reader := Reader(path)).geometries()))
                reader.close()
                return list(map(shapely.get_coordinates, parts))
    return []
