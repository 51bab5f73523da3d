"""The NetCDF library crashes if two threads call it at once, as with an in-process Dask client."""

import os
import threading

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

XARRAYS = NETCDF4_PYTHON_LOCK  # for a direct call. xarray takes it only to read and write values
NETCDF = threading.RLock()  # for as long as a file is open to read, or is being written

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=NETCDF.acquire, after_in_parent=NETCDF.release, after_in_child=NETCDF.release
    )
