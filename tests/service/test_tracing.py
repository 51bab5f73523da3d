"""Spans, as a collector receives them."""

import signal
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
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
