"""Spans, as a collector receives them."""

import os
import signal
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import grpc
import pytest
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2, trace_service_pb2_grpc
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from tests.support.processes import Service

TRACE, PARENT = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"


@pytest.fixture
def collected(monkeypatch):
    bodies = []

    class Collector(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(self.rfile.read(int(self.headers["content-length"])))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Collector) as server:
        threading.Thread(target=server.serve_forever).start()
        monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", f"http://127.0.0.1:{server.server_port}")
        yield bodies
        server.shutdown()


@pytest.mark.slow
def test_spans_and_the_log_continue_the_callers_trace_and_hold_no_data(store, collected):
    with Service(store) as service:
        headers = {"traceparent": f"00-{TRACE}-{PARENT}-01"}
        service.http.post("/apo-bounds", json={"model": "demo", "t": 0.5}, headers=headers)
        service.http.get("/models/private-name?private-query", headers={"traceparent": "junk"})
        service.process.send_signal(signal.SIGTERM)  # which sends the spans that are left
        service.process.wait()
        lines = [line for line in service.records() if line["message"] == "request"]
    spans = {
        span.name: span
        for body in collected
        for resource in ExportTraceServiceRequest.FromString(body).resource_spans
        for scope in resource.scope_spans
        for span in scope.spans
    }
    assert spans.keys() == {"POST /apo-bounds", "solve", "GET /models/{name}"}
    request = spans["POST /apo-bounds"]
    assert (request.trace_id.hex(), request.parent_span_id.hex()) == (TRACE, PARENT)
    assert spans["solve"].parent_span_id == request.span_id
    assert [line["trace_id"] for line in lines] == [
        TRACE,
        spans["GET /models/{name}"].trace_id.hex(),
    ]
    assert not any(b"private" in body for body in collected)


def trace_once(**settings):
    """In a process that then ends. Python would wait for a thread that still exports."""
    script = "from service.tracing import *; t = Tracing()\nwith t.span('s'): pass\nt.close()"
    environment = os.environ | {f"OTEL_{name.upper()}": value for name, value in settings.items()}
    return subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, timeout=120
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "names"),
    [
        ({}, ["cmsm"]),
        ({"resource_attributes": "service.name=doses"}, ["doses"]),
        ({"resource_attributes": "service.name=doses", "service_name": "curves"}, ["curves"]),
        ({"traces_exporter": "none"}, []),
        ({"sdk_disabled": "true"}, []),
    ],
)
def test_the_usual_settings_apply(collected, settings, names):
    assert trace_once(**settings).returncode == 0
    spans = [
        own
        for body in collected
        for own in ExportTraceServiceRequest.FromString(body).resource_spans
    ]
    about = [pair for own in spans for pair in own.resource.attributes]
    assert [pair.value.string_value for pair in about if pair.key == "service.name"] == names


@pytest.mark.slow
def test_the_protocol_may_be_grpc_and_an_unknown_one_is_named(pool):
    class Collector(trace_service_pb2_grpc.TraceServiceServicer):
        def Export(self, request, _):
            received.append(request.resource_spans[0].scope_spans[0].spans[0].name)
            return trace_service_pb2.ExportTraceServiceResponse()

    server, received = grpc.server(pool), []
    trace_service_pb2_grpc.add_TraceServiceServicer_to_server(Collector(), server)
    url = f"http://127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()
    try:
        trace_once(exporter_otlp_endpoint=url, exporter_otlp_protocol="grpc")
    finally:
        server.stop(None).wait()
    assert received == ["s"]
    assert (
        'not "smoke"'
        in trace_once(exporter_otlp_endpoint=url, exporter_otlp_traces_protocol="smoke").stderr
    )


@pytest.mark.slow
def test_a_hung_collector_does_not_hold_up_the_end():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        long = {"exporter_otlp_timeout": "600000", "bsp_export_timeout": "600000"}
        assert trace_once(exporter_otlp_endpoint=url, **long).returncode == 0
