"""Simulated data whose true curves are known."""

from cmsm.simulate.clouds import Clouds
from cmsm.simulate.dose_response import DoseResponse

__all__ = ["Clouds", "DoseResponse"]
