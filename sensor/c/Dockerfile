# Build from the repository's root: docker build sensor/c
FROM debian:bookworm-slim AS program
RUN apt-get update -qq && apt-get install -y -qq --no-install-recommends gcc libc6-dev make
COPY . /source
RUN make -C /source host BUILD=/build LDFLAGS=-static

FROM debian:bookworm-slim
COPY --from=program /build/hushnet-c-sensor /usr/bin/
USER 10005
ENTRYPOINT ["hushnet-c-sensor"]
