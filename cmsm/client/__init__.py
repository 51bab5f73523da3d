"""The SDK. It needs neither torch nor the server's packages."""

from cmsm.client.clients import AsyncClient, Client

__all__ = ["AsyncClient", "Client"]
