# From the top of the clone:  docker build -f deploy/Dockerfile -t mortgrid .
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
COPY LICENSE README.md pyproject.toml requirements.lock /src/
COPY mortgrid /src/mortgrid
RUN python3 -m venv /opt/mortgrid \
 && /opt/mortgrid/bin/pip install --no-cache-dir -c /src/requirements.lock "/src[kubernetes,s3]"

FROM ${BASE}
COPY --from=build /opt/mortgrid /opt/mortgrid
RUN useradd --uid 10001 --user-group --no-create-home mortgrid \
 && install -d -o mortgrid -g mortgrid /data
# Nothing outside /data and /tmp is written to, so the root file system can be read-only.
ENV PATH=/opt/mortgrid/bin:$PATH \
    HOME=/tmp \
    MORTGRID_CACHE=/data/cache/downloads \
    NUMBA_CACHE_DIR=/data/cache/kernels
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["mortgrid"]
CMD ["--help"]
