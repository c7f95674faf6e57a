ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
# PyPI's own PyTorch for Linux brings gigabytes of CUDA libraries, and these networks train on a CPU.
# uv knows where the CPU build is published.
ENV PIP_NO_CACHE_DIR=1
WORKDIR /source
COPY constraints.txt .
RUN python -m venv /opt/tieline \
    && pip install uv \
    && uv pip install --python /opt/tieline --torch-backend cpu --no-deps --constraints constraints.txt torch
COPY . .
RUN /opt/tieline/bin/pip install --constraint constraints.txt .

FROM ${BASE_IMAGE}
COPY --from=build /opt/tieline /opt/tieline
# Compose may run this as the owner of a bundle, who has no entry in /etc/passwd.
ENV PATH=/opt/tieline/bin:${PATH} HOME=/tmp USER=tieline PYTHONUNBUFFERED=1
USER 1000:1000
WORKDIR /tmp
ENTRYPOINT ["tieline"]
CMD ["--help"]
