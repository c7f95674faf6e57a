ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
# Tieline's extras, such as "train" or "pandapower,powsybl".
ARG EXTRAS=""
ENV PIP_NO_CACHE_DIR=1 PIP_CONSTRAINT=/source/constraints.txt PATH=/opt/tieline/bin:${PATH}
WORKDIR /source
COPY . .
RUN python -m venv /opt/tieline
# With a folder of wheels (`make wheels`), nothing is fetched or compiled. Without one, the kernel needs a C
# compiler, and on ARM pymetis needs one for C++. uv knows where PyTorch's CPU build is published.
RUN if [ -d wheels ]; then \
        pip install --no-index --find-links wheels "tieline${EXTRAS:+[$EXTRAS]}"; \
    else \
        apt-get update && apt-get install --yes --no-install-recommends g++ \
        && case "${EXTRAS}" in *train*) \
            pip install uv \
            && uv pip install --python /opt/tieline --torch-backend cpu --constraints constraints.txt torch \
            && pip uninstall --yes uv;; \
        esac \
        && pip install ".${EXTRAS:+[$EXTRAS]}"; \
    fi
# Tieline installs without its kernel if that cannot be compiled. An image must not.
RUN python -I -c "import tieline.models.interior.ldl" && pip uninstall --yes pip

FROM ${BASE_IMAGE}
COPY --from=build /opt/tieline /opt/tieline
# Compose may run this as the owner of a bundle, who has no entry in /etc/passwd.
ENV PATH=/opt/tieline/bin:${PATH} HOME=/tmp USER=tieline PYTHONUNBUFFERED=1
USER 1000:1000
WORKDIR /tmp
ENTRYPOINT ["tieline"]
CMD ["--help"]
