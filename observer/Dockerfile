# Build from the repository's root: docker build -f observer/Dockerfile .
FROM python:3.11-slim AS wanted
COPY pyproject.toml /
RUN python -c 'import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' \
      </pyproject.toml >/requirements.txt

FROM python:3.11-slim
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore \
    NUMBA_CACHE_DIR=/var/cache/hushnet/numba MPLCONFIGDIR=/var/cache/hushnet/matplotlib \
    PYTHONUNBUFFERED=1

# The dependencies have a layer of their own, which other edits leave cached.
COPY --from=wanted /requirements.txt /install/
COPY constraints.txt /install/
RUN pip install --quiet --no-compile -r /install/requirements.txt -c /install/constraints.txt \
 && useradd --uid 10001 --create-home observer

# Machine code, bytecode for what is used and the font cache are made now, for a start in seconds.
COPY . /source
RUN pip install --quiet --no-deps /source \
 && python /source/observer/compile_kernels.py \
 && hushnet demo --set steps=20 --out /tmp/warm-up 2>&1 \
 && python -c 'import hushnet.live.server, hushnet.service.station' \
 && rm -r /tmp/warm-up \
 && chown -R observer /var/cache/hushnet
USER 10001
WORKDIR /home/observer
ENTRYPOINT ["hushnet"]
