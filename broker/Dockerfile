# Build from the repository's root: docker build broker
FROM debian:bookworm-slim
RUN apt-get update -qq \
 && apt-get install -y -qq --no-install-recommends mosquitto mosquitto-clients \
 && rm -r /var/lib/apt/lists
COPY mosquitto.conf acl /mosquitto/
USER 10003
ENTRYPOINT ["mosquitto", "-c", "/mosquitto/mosquitto.conf"]
