# Build from the repository's root: docker build -f sensor/Dockerfile .
FROM python:3.11-slim AS wheel
COPY . /source
RUN pip wheel --quiet --no-deps --wheel-dir /dist /source

FROM python:3.11-slim
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
COPY constraints.txt sensor/requirements.txt /install/
RUN pip install --quiet -r /install/requirements.txt -c /install/constraints.txt \
 && useradd --uid 10002 sensor
COPY --from=wheel /dist /install
# Starting it once leaves bytecode for the standard library, which the base image lacks.
RUN pip install --quiet --no-deps /install/*.whl && hushnet-sensor --help >/dev/null
USER 10002
ENTRYPOINT ["hushnet-sensor"]
