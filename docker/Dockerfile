# From the top of the checkout:
#   docker build -f docker/Dockerfile -t kdv-dolfinx .
#   docker run --rm -v "$PWD:/work" kdv-dolfinx [run my-case.toml]
# A base that has DOLFINx 0.11 keeps its own, as does upstream's:
#   --build-arg BASE=ghcr.io/fenics/dolfinx/dolfinx:v0.11.0
ARG BASE=debian:trixie-slim
FROM ${BASE}

# PYTHONPATH is left alone: upstream's image finds DOLFINx through it.
ENV PATH=/opt/kdv/.venv/bin:$PATH \
    KDV_DOLFINX_CACHE=/opt/kdv/cache

COPY . /opt/kdv
RUN bash /opt/kdv/docker/install.sh

WORKDIR /work
ENTRYPOINT ["bash", "/opt/kdv/docker/entrypoint.sh"]
