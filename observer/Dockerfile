# Build from the repository's root: docker build -f observer/Dockerfile .
FROM python:3.11-slim
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore \
    NUMBA_CACHE_DIR=/var/cache/hushnet/numba MPLCONFIGDIR=/var/cache/hushnet/matplotlib \
    PYTHONUNBUFFERED=1

# The dependencies have a layer of their own, which an edit to the code leaves cached.
COPY pyproject.toml constraints.txt /source/
RUN cd /source \
 && python -c 'import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' \
      <pyproject.toml >requirements.txt \
 && pip install --quiet --no-compile -r requirements.txt -c constraints.txt \
 && useradd --uid 10001 --create-home observer

# A short run leaves bytecode and the font cache behind, so a container starts in seconds.
COPY . /source
RUN pip install --quiet --no-deps /source \
 && python /source/observer/compile_kernels.py \
 && hushnet demo --set steps=20 --out /tmp/warm-up >/dev/null \
 && python -c 'import fastapi, uvicorn' \
 && rm -r /tmp/warm-up \
 && chown -R observer /var/cache/hushnet
USER 10001
WORKDIR /home/observer
ENTRYPOINT ["hushnet"]
