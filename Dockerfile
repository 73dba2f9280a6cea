# A glibc image with Python 3.11 or later and its venv module. Not Alpine: Numba has no wheels for musl.
ARG BASE=python:3.11-slim-bookworm

# hadolint ignore=DL3006
FROM ${BASE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY deploy/docker/requirements.txt ./
RUN python3 -m venv /opt/beamcast && /opt/beamcast/bin/pip install --require-hashes -r requirements.txt
COPY pyproject.toml README.md ./
COPY api_schemas api_schemas
COPY service service
RUN /opt/beamcast/bin/pip install --no-deps . && NUMBA_CACHE_DIR=/source/cache /opt/beamcast/bin/python -m beamcast.precompile
COPY deploy/docker/healthcheck.py /opt/beamcast/

# hadolint ignore=DL3006
FROM ${BASE}
COPY --from=build /opt/beamcast /opt/beamcast
ENV BEAMCAST_HOST=0.0.0.0 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=1
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=3s --start-period=20s \
    CMD ["/opt/beamcast/bin/python", "/opt/beamcast/healthcheck.py"]
ENTRYPOINT ["/opt/beamcast/bin/python", "-m", "beamcast"]
CMD ["serve"]
