"""`cmsm serve` and `cmsm demo`."""

from typing import Annotated

from typer import Option

import cmsm
from service.cli import options as o

Host = Annotated[str | None, Option(help="Default: CMSM_HOST, else 127.0.0.1.", show_default=False)]
Port = Annotated[
    int | None,
    Option(help="Default: CMSM_PORT, else 8000. 0 takes a free one.", show_default=False),
]
RedisUrl = Annotated[
    str | None,
    Option(help="Default: CMSM_REDIS_URL, else an in-process cache.", show_default=False),
]

DEMO_REQUEST = '{"model": "demo", "t": [0.25, 0.75], "lambdas": [1, 1.6]}'


def serve(
    host: Host = None,
    port: Port = None,
    redis_url: RedisUrl = None,
    store: o.Store = None,
    device: o.Device = None,
) -> None:
    """Serve the store's models over HTTP."""
    from service import server
    from service.settings import load_settings

    server.serve(
        load_settings(host=host, port=port, redis_url=redis_url, store=store, device=device)
    )


def demo(
    host: Host = None, port: Port = None, store: o.Store = None, device: o.Device = None
) -> None:
    """Serve a model of the paper's simulated data, training it if the store has none."""
    from service import server
    from service.settings import load_settings

    settings = load_settings(host=host, port=port, store=store, device=device)
    models = o.open_store(settings.store)
    if not models.versions("demo"):
        o.note("Training the demo model on 2,000 simulated rows.")
        data = cmsm.simulate.DoseResponse().sample(2000)
        models.save("demo", cmsm.fit(data, "t", "y", ["x"], device=settings.device, progress=True))

    def announce(url: str) -> None:
        key = ' -H "Authorization: Bearer $CMSM_API_KEY"' if settings.api_keys else ""
        o.note(f"\nThe explorer is at {url}/ and the API's reference at {url}/docs. Or ask:\n")
        print(
            f"curl -s {url}/apo-bounds{key} -d '{DEMO_REQUEST}'\n",
            flush=True,
        )

    server.serve(settings, announce)
