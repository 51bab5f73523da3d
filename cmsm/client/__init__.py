"""The SDK. It needs neither torch nor the server's packages."""

from cmsm.client.asynchronous import AsyncClient
from cmsm.client.blocking import Client

__all__ = ["AsyncClient", "Client"]
