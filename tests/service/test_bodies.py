"""Large bodies: counted before they are built, parsed in pieces, and bounded all together."""

import json
import socket
import tracemalloc
from unittest.mock import patch

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cmsm
from service.errors import LimitError, MalformedError
from service.settings import Settings
from service.web import json_body
from tests.support.faulty import HELD
from tests.support.processes import wait_until

WORDS = st.text('a"\\[]{},: é', max_size=12)
VALUES = st.recursive(
    st.none() | st.integers(-999, 999) | WORDS,
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(WORDS, inner, max_size=4),
)
LOOSE = Settings(max_nesting=100)


@settings(max_examples=150)
@given(st.dictionaries(WORDS, VALUES), st.integers(2, 20), st.sampled_from([None, 3]), st.data())
@pytest.mark.slow
def test_pieces_parse_as_the_whole_does_and_fail_where_it_does(document, size, indent, data):
    text = json.dumps(document, indent=indent).encode()
    at = data.draw(st.integers(0, len(text) - 1))
    damaged = text[:at] + data.draw(st.sampled_from([b"", b",", b"]", b'"', b" "])) + text[at + 1 :]
    with patch.object(json_body, "PIECE", size):
        assert json_body.document(text, LOOSE) == document
        try:
            expected = orjson.loads(damaged)
        except orjson.JSONDecodeError:
            with pytest.raises(MalformedError):
                json_body.document(damaged, LOOSE)
        else:
            assert json_body.document(damaged, LOOSE) == expected


@pytest.mark.parametrize(
    ("start", "item", "end", "limit"),
    [
        (b'"t":[', b"1,", b"1]", "DOSES"),
        (b'"lambdas":[', b"1,", b"1]", "LAMBDAS"),
        (b'"x":[', b"{},", b"{}]", "ROWS"),
        (b'"x":{"x":[', b"1.5,", b"1]}", "ROWS"),
    ],
)
def test_too_much_is_refused_before_it_is_built(start, item, end, limit):
    body = b'{"model":"demo",' + start + item * (10**7 // len(item)) + end + b"}"
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match=f"CMSM_MAX_{limit}"):
            json_body.document(body, Settings())
        assert tracemalloc.get_traced_memory()[1] < len(body)
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def tight(start_faulty, store):
    with start_faulty(store, max_bodies_bytes=150_000, max_queue=2) as service:
        yield service


def test_large_bodies_wait_for_room_and_small_ones_do_not(tight, pool):
    def large(t):
        return tight.post("/capo-bounds", model="demo", t=t, x={"x": 1, "unused": "a" * 100_000})

    held = pool.submit(large, HELD)
    wait_until(lambda: tight.metric("cmsm_queue_jobs") == 1)
    others = [pool.submit(large, 0.5) for _ in range(3)]
    [refused] = wait_until(lambda: [other for other in others if other.done()])
    assert refused.result().status_code == 503
    assert tight.post("/apo-bounds", model="demo").status_code == 200
    assert tight.metric("cmsm_queue_jobs") == 1
    tight.gate.touch()
    assert sorted(f.result().status_code for f in (held, *others)) == [200, 200, 200, 503]

    with socket.create_connection(("127.0.0.1", tight.port)) as leaver:  # it gives its room back
        head = b"POST /apo-bounds HTTP/1.1\r\nhost: x\r\ncontent-length: 140000\r\n\r\n"
        leaver.sendall(head + b" " * 100_000)
    assert large(0.6).status_code == 200


def test_the_sdk_has_two_parts_under_way(tight, pool):
    tight.gate.unlink(missing_ok=True)
    with cmsm.Client(tight.url) as client:
        asked = pool.submit(
            client.capo_bounds, "demo", {"x": [0.3, 0.6, 0.9]}, HELD, rows_per_request=1
        )
        wait_until(lambda: tight.metric("cmsm_queue_jobs") == 2)
        tight.gate.touch()
        assert asked.result().estimate.shape == (3, 1)
