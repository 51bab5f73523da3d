"""OpenTelemetry spans, where the environment names a collector. Like the log, they hold no data."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from cmsm.core.errors import requires
from cmsm.core.version import __version__
from service.logs import trace_ids

ENDPOINTS = ("OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT")


class Tracing:
    def __init__(self) -> None:
        self._provider: Any = None
        if not any(map(os.environ.get, ENDPOINTS)):
            return
        with requires("Tracing", ".[otel]"):
            from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
            from opentelemetry.sdk.resources import Resource
            from opentelemetry.sdk.trace import TracerProvider
            from opentelemetry.sdk.trace.export import BatchSpanProcessor
        name = os.environ.get("OTEL_SERVICE_NAME") or "cmsm"
        about = Resource.create({"service.name": name, "service.version": __version__})
        self._provider = TracerProvider(resource=about)
        self._provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
        self._tracer = self._provider.get_tracer("cmsm")

    def close(self) -> None:
        if self._provider:
            self._provider.shutdown()

    @contextmanager
    def span(self, name: str, headers: Mapping[str, str] | None = None) -> Iterator[Any]:
        """A step of the current request; or with its `headers`, the request. None if not traced."""
        if not self._provider:
            yield None
            return
        from opentelemetry import propagate, trace

        with self._tracer.start_as_current_span(
            name,
            None if headers is None else propagate.extract(headers),
            trace.SpanKind.INTERNAL if headers is None else trace.SpanKind.SERVER,
            record_exception=False,  # its message may quote the data
            set_status_on_exception=False,
        ) as span:
            own = span.get_span_context()
            ids = {"trace_id": f"{own.trace_id:032x}", "span_id": f"{own.span_id:016x}"}
            token = trace_ids.set(ids)
            try:
                yield span
            finally:
                trace_ids.reset(token)


def describe(span: Any, method: str, route: str, status: int) -> None:
    """A request's span, once it is answered."""
    from opentelemetry.trace import StatusCode

    method = method if method in ("GET", "POST", "HEAD", "OPTIONS") else "_OTHER"
    span.update_name(f"{method} {route}")
    span.set_attributes(
        {"http.request.method": method, "http.route": route, "http.response.status_code": status}
    )
    if status >= 500:
        span.set_status(StatusCode.ERROR)
