# docker build --target serve -t polcover-serve .
# docker build --target train -t polcover-train .
#
# BASE is any image with Python 3.11 and its venv module.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS common
# Kernels are compiled for this instruction set, so that they suit any node. On ARM, build with CPU=generic.
ARG CPU=x86-64-v3
ENV PATH=/opt/polcover/bin:$PATH PIP_NO_CACHE_DIR=1 NUMBA_CACHE_DIR=/opt/kernels NUMBA_CPU_NAME=${CPU} NUMBA_CPU_FEATURES=""
ENV ORT_DISABLE_TELEMETRY=1
WORKDIR /source
COPY deploy/docker/serve.txt ./
# rasterio's wheel needs the system's libexpat, which slim images lack.
# hadolint ignore=DL3008
RUN (python3 -c 'import ctypes; ctypes.CDLL("libexpat.so.1")' \
        || (apt-get update && apt-get install -y --no-install-recommends libexpat1 && rm -rf /var/lib/apt/lists/*)) \
    && python3 -m venv /opt/polcover && pip install --no-deps -r serve.txt
COPY pyproject.toml README.md ./
COPY service service
# Numba's cache goes by the sources' times, and image layers keep only whole seconds.
RUN pip install --no-deps . \
    && find /opt/polcover -path '*/site-packages/polcover/*.py' -exec touch -d @1700000000 {} + \
    && python -m compileall -q /opt/polcover/lib/python3*/site-packages/polcover \
    && polcover compile && chmod -R a+rX /opt/kernels \
    && rm -rf /source && install -d -o 10001 -g 10001 /models
COPY --chmod=755 deploy/docker/entrypoint /usr/local/bin/entrypoint
ENV HOME=/tmp NUMBA_CACHE_DIR=/tmp/kernels POLCOVER_REGISTRY=/models PYTHONDONTWRITEBYTECODE=1
WORKDIR /tmp
ENTRYPOINT ["entrypoint"]

FROM common AS train
COPY deploy/docker/train.txt /opt/train.txt
RUN pip install --no-deps -r /opt/train.txt && rm -rf /tmp/* /tmp/.cache && install -d -o 10001 -g 10001 /jobs
USER 10001:10001
EXPOSE 8001
CMD ["--help"]

FROM common AS serve
ENV POLCOVER_HOST=0.0.0.0
USER 10001:10001
EXPOSE 8000
CMD ["serve"]
