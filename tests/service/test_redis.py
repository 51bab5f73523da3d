"""Redis as it is deployed: a cluster, TLS, a wrong database; and sweeps of many entries."""

import asyncio
import logging
import ssl
import subprocess
from contextlib import ExitStack

import numpy as np

from service import entries
from service.metrics import Metrics
from service.redis_cache import CONNECTIONS, RedisCache
from service.settings import Settings
from tests.support.processes import Redis, free_port, wait_until


def sweeps(url, *grids, together=False):
    """The hits of each (digest, count of Λ values, count of doses), and the failed calls."""
    metrics = Metrics()

    async def solve(doses, lambdas):
        return np.add.outer(lambdas, doses)[..., None, None].repeat(6, 2)

    async def sweep(cache, digest, lambdas, doses):
        axes = tuple(1e4 * np.arange(lambdas)), tuple(np.arange(doses) / 2)
        figures, use = await entries.fetch(cache, entries.EntrySet("m", digest, *axes, 6, 1), solve)
        np.testing.assert_array_equal(figures, await solve(*axes[::-1]))
        return use["hits"]

    async def main():
        cache = RedisCache(url, Settings(redis_timeout_seconds=60), metrics)
        work = [sweep(cache, *grid) for grid in grids]
        hits = await asyncio.gather(*work) if together else [await one for one in work]
        await cache.close()
        return hits

    return asyncio.run(main()), metrics.registry.get_sample_value("cmsm_cache_errors_total")


def test_the_largest_sweep_is_one_entry(redis):
    redis.client.flushall()
    assert sweeps(redis.url, *[("a", 128, 1024)] * 2) == ([0, 128 * 1024], 0)
    assert redis.client.dbsize() == 1
    assert sweeps(redis.url, ("a", 4, 300), ("a", 5, 300)) == ([0, 1200], 0)


def test_a_wrong_database_is_logged_once(redis, caplog):
    with caplog.at_level(logging.WARNING):
        assert sweeps(redis.url.removesuffix("0") + "99", *[("a", 2, 2)] * 2) == ([0, 0], 4)
    [record] = caplog.records
    assert "DB index is out of range" in record.getMessage()


def test_a_cluster_is_noticed_and_all_its_nodes_used(redis_server):
    with ExitStack() as stack:
        buses = [free_port() for _ in range(3)]
        nodes = [
            stack.enter_context(Redis("--cluster-enabled", "yes", "--cluster-port", bus))
            for bus in buses
        ]
        for index, (node, bus) in enumerate(zip(nodes, buses, strict=True)):
            node.client.execute_command(
                "CLUSTER ADDSLOTSRANGE", 5462 * index, min(5462 * index + 5461, 16383)
            )
            nodes[0].client.execute_command("CLUSTER MEET", "127.0.0.1", node.port, bus)
        wait_until(lambda: all(n.client.cluster("info")["cluster_state"] == "ok" for n in nodes))
        grids = [(str(n), 3, 4) for n in range(12)]
        assert sweeps(nodes[0].url, *grids, together=True) == ([0] * 12, 0)
        assert sweeps(nodes[1].url, *grids) == ([12] * 12, 0)
        assert all(node.client.dbsize() for node in nodes)
        nodes[2].kill()
        hits, errors = sweeps(nodes[0].url, *grids)
        assert 0 in hits
        assert errors


def test_a_burst_over_tls_shares_a_few_connections_and_one_context(
    redis_server, openssl, tmp_path, monkeypatch
):
    key, certificate, port = tmp_path / "key", tmp_path / "certificate", free_port()
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([openssl, *request.split(), "-keyout", key, "-out", certificate], check=True)
    contexts, create = [], ssl.create_default_context
    monkeypatch.setattr(ssl, "create_default_context", lambda: contexts.append(1) or create())
    files = ["--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    with Redis("--tls-port", port, *files) as server:
        before = server.client.info()["total_connections_received"]
        url, grids = (
            f"rediss://127.0.0.1:{port}?ssl_ca_certs={certificate}",
            [(str(n), 2, 2) for n in range(100)],
        )
        assert sweeps(url, *grids, together=True) == ([0] * 100, 0)
        assert server.client.dbsize() == 400
        assert server.client.info()["total_connections_received"] - before <= CONNECTIONS
    assert len(contexts) == 1
