import re
import shutil
import signal
import sys
from contextlib import contextmanager

import pytest

from tests.support.processes import ROOT, Service, wait_until
from tests.support.samples import assert_same

QUESTION = {"model": "demo", "t": [0.2, 0.5], "lambdas": [1.5, 2]}
ALL_HITS, ALL_MISSES = {"hits": 4, "misses": 0}, {"hits": 0, "misses": 4}


@pytest.fixture(scope="module")
def running(store, redis):
    # Ample time, so that a busy test machine is not mistaken for a hung Redis.
    with Service(store, redis_url=redis.url, redis_timeout_seconds=2) as service:
        yield service


@pytest.fixture
def cached(running, redis):
    wait_until(lambda: ask(running)["cache"] == ALL_HITS)
    redis.client.flushall()
    return running


def ask(service, path="/apo-bounds", **changes):
    return service.answer(path, **QUESTION | changes)


@pytest.mark.parametrize("backend", ["cached", "service"])
@pytest.mark.parametrize(
    ("path", "rows"), [("/apo-bounds", {}), ("/capo-bounds", {"x": {"x": [0.5, 1.5]}})]
)
def test_an_overlapping_sweep_computes_only_its_new_entries(request, demo, backend, path, rows):
    service, options = request.getfixturevalue(backend), rows | {"alpha": 0.123}
    fresh, again = ask(service, path, **options), ask(service, path, **options)
    assert (fresh.pop("cache"), again.pop("cache")) == (ALL_MISSES, ALL_HITS)
    assert fresh == again

    wider = {"t": [0.9, 0.5, 0.2], "lambdas": [2, 3]}
    solved = service.metric("cmsm_cache_misses_total")
    answer = ask(service, path, **wider, **options)
    assert answer["cache"] == {"hits": 2, "misses": 4}
    assert service.metric("cmsm_cache_misses_total") == solved + 4
    assert_same(answer, (demo.capo_bounds if rows else demo.apo_bounds)(**wider, **options))


@pytest.mark.slow
def test_nothing_that_changes_the_numbers_shares_an_entry(cached):
    rows = {"x": {"x": [1.0, 1.5]}}
    variants = [
        {},
        {"alpha": 0.2},
        {"sharp": True},
        {"rho": True},
        {"method": "line"},
        {"method": "grid-mc"},
        {"method": "grid-mc", "seed": 1},
        {"method": "grid-mc", "draws": 9},
        rows,
        {"x": {"x": [1.0, 1.6]}},
        rows | {"weights": [1, 2]},
        rows | {"path": "/capo-bounds"},
        {"model": "survey", "outcome": "score"},
        {"model": "survey", "outcome": "cost"},
    ]
    cell = {"rh": [0.5, 0.6], "sst": [290, 291], "lat": [10, 30], "lon": [0, 0]}
    variants += [{"model": "spatial", "x": cell | {"time": days}} for days in ([1, 1], [1, 2])]
    assert [ask(cached, **variant)["cache"] for variant in variants] == [ALL_MISSES] * len(variants)


def test_other_spellings_of_a_request_share_its_entries(cached):
    ask(cached, t=[0, 1], x=[{"x": 1}])
    assert (
        ask(cached, t=[-0.0, 1.0], x={"unused": ["a"], "x": [1.0]}, outcome="y")["cache"]
        == ALL_HITS
    )


def test_a_seeded_answer_does_not_depend_on_what_was_cached(cached, demo):
    ask(cached, method="grid-mc", t=0.5, lambdas=2)
    assert_same(
        ask(cached, method="grid-mc"),
        demo.apo_bounds(QUESTION["t"], QUESTION["lambdas"], method="grid-mc"),
    )


def test_entries_are_keyed_by_model_lambda_and_dose_and_expire(cached, redis):
    version = ask(cached, t=0.5, lambdas=1.5)["version"]
    [key] = redis.client.keys()
    assert re.fullmatch(rf"cmsm:v1:demo@{version}:1\.5:0\.5:[0-9a-f]{{32}}", key.decode())
    assert 0 < redis.client.ttl(key) <= 7 * 24 * 3600


def test_a_sweep_takes_one_round_trip_to_read_and_one_to_write(cached, redis):
    before = redis.client.info("stats")["total_reads_processed"]
    ask(cached, t=[0.1, 0.2, 0.3, 0.4, 0.5])
    assert redis.client.info("stats")["total_reads_processed"] - before == 2 + 1  # and this INFO


def test_effects_and_calibrations_are_cached_whole(cached):
    for path, question in (
        ("/effect-bounds", {"t0": 0.2, "t1": 0.6}),
        ("/calibrate-lambda", {"rho": 0.1, "t": 0.5}),
    ):
        fresh, again, other = (
            cached.answer(path, model="demo", **question, sharp=s) for s in (False, False, True)
        )
        assert [answer.pop("cache")["hits"] for answer in (fresh, again, other)] == [0, 1, 0]
        assert fresh == again != other


def test_a_repeated_request_still_counts_and_still_asks_the_cache(cached, redis):
    hits, answers = cached.metric("cmsm_cache_hits_total"), [ask(cached) for _ in range(4)]
    assert answers[1] == answers[2] == answers[3]
    assert cached.metric("cmsm_cache_hits_total") == hits + 12
    redis.client.delete(redis.client.keys()[0])
    assert ask(cached)["cache"] == {"hits": 3, "misses": 1}


def test_garbage_entries_are_misses_and_are_replaced(cached, redis):
    right = ask(cached)
    a, b, c, d = redis.client.keys()
    redis.client.set(a, redis.client.get(b))  # well formed, but another entry's
    redis.client.set(b, b"garbage")
    redis.client.setrange(c, 10, b"\x01\x02")
    redis.client.delete(d)
    redis.client.lpush(d, "wrong type")
    assert ask(cached) == right
    assert ask(cached)["cache"] == ALL_HITS


@contextmanager
def down(redis):
    redis.kill()
    yield
    redis.start()


@contextmanager
def hung(redis):
    redis.process.send_signal(signal.SIGSTOP)
    yield
    redis.process.send_signal(signal.SIGCONT)


@contextmanager
def full(redis):
    redis.client.config_set("maxmemory", 1)
    yield
    redis.client.config_set("maxmemory", 0)


@pytest.mark.parametrize("fault", [down, hung, full])
@pytest.mark.slow
def test_answers_stay_right_while_redis_fails_and_caching_resumes(cached, redis, demo, fault):
    expected, errors = (
        demo.apo_bounds(QUESTION["t"], QUESTION["lambdas"]),
        cached.metric("cmsm_cache_errors_total"),
    )
    with fault(redis):
        answers = [ask(cached) for _ in range(20)]
    for answer in answers:
        assert_same(answer, expected)
        assert answer["cache"] == ALL_MISSES
    tried = cached.metric("cmsm_cache_errors_total") - errors
    assert tried == 20 if fault is full else 1 <= tried < 10  # most requests never wait for it
    wait_until(lambda: ask(cached)["cache"] == ALL_HITS)
    assert "redis-secret" not in cached.log


def test_a_restart_between_requests_costs_no_error(cached, redis):
    errors = cached.metric("cmsm_cache_errors_total")
    redis.kill()
    redis.start()
    assert [ask(cached)["cache"] for _ in range(2)] == [ALL_MISSES, ALL_HITS]
    assert cached.metric("cmsm_cache_errors_total") == errors


@pytest.mark.slow
def test_changed_code_is_not_served_the_old_codes_numbers(cached, store, redis, tmp_path):
    for package in ("cmsm", "model_store", "service"):
        shutil.copytree(ROOT / package, tmp_path / package)
    ask(cached)
    options = {"cwd": tmp_path, "redis_url": redis.url, "redis_timeout_seconds": 2}
    command = sys.executable, "-m", "service.cli", "serve"
    with Service(store, command, **options) as same:
        assert ask(same)["cache"] == ALL_HITS
    intervals = tmp_path / "cmsm/engine/intervals.py"
    intervals.write_text(intervals.read_text().replace("alpha / 2", "alpha / 4"))
    with Service(store, command, **options) as changed:
        assert ask(changed)["cache"] == ALL_MISSES
