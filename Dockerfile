# shoalfit with MPI (MPICH), Dask and the bundled cases. See docs/containers.md.
# BASE is any Debian or Ubuntu image whose python3 is 3.11 or later.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS python
# Debian drops a package's old version at each security update, so a pin would soon break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates python3 python3-venv \
    && rm -rf /var/lib/apt/lists/*

FROM python AS build
ARG EXTRAS=mpich,dask
WORKDIR /source
COPY . .
RUN python3 -m venv /opt/shoalfit \
    && /opt/shoalfit/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM python
# Apptainer runs as the caller, on a read-only root: so nothing lives in a home folder, and all is readable.
COPY --from=build /opt/shoalfit /opt/shoalfit
RUN useradd --create-home --uid 1000 shoalfit \
    && install --directory --owner shoalfit /work
ENV PATH=/opt/shoalfit/bin:$PATH \
    LANG=C.UTF-8
USER 1000
WORKDIR /work
CMD ["shoalfit", "--help"]
