FROM python:3.11-slim

# For an image without CUDA: https://download.pytorch.org/whl/cpu
# For a V100, or a driver before 580: https://download.pytorch.org/whl/cu126
ARG TORCH_INDEX=""

WORKDIR /src
COPY constraints.txt ./
RUN if [ -n "$TORCH_INDEX" ]; then \
    pip install --no-cache-dir --index-url "$TORCH_INDEX" --constraint constraints.txt torch; fi
COPY pyproject.toml README.md LICENSE ./
COPY cmsm cmsm
COPY model_store model_store
COPY service service
RUN pip install --no-cache-dir --constraint constraints.txt ".[s3,otel]"

RUN useradd --create-home --uid 1000 cmsm && install -d -o cmsm /models
USER 1000
WORKDIR /home/cmsm
ENV CMSM_STORE=/models CMSM_HOST=0.0.0.0 CMSM_PORT=8000
# Or torch may hand an operation to Triton, which needs a C compiler.
ENV TORCH_DISABLE_NATIVE_JIT=1
EXPOSE 8000

HEALTHCHECK --interval=15s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import os, urllib.request as r; r.build_opener(r.ProxyHandler({})).open(f'http://127.0.0.1:{os.environ[\"CMSM_PORT\"]}/readyz', timeout=4)"]
CMD ["cmsm", "serve"]
