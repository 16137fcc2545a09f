# `docker compose up`, then open http://localhost:8000. See docs/docker.md.
name: hushnet

x-confined: &confined
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  # Runs once at each start, as root and with no network, to hand each service its own files.
  prepare:
    <<: *confined
    image: hushnet-observer
    pull_policy: never
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    volumes:
      - keys:/keys
      - sensor:/sensor
      - ./results:/results:z
    entrypoint: [sh, -ec]
    command:
      - |
        hushnet keys --out /keys
        chown observer /keys/observer.key_secret
        install -o 10002 -m 400 /keys/sensor.key_secret /keys/observer.key /sensor
        install -o 10002 -d /sensor/names
        hushnet samples ungm --set "steps=${HUSHNET_STEPS:-500}" --out /sensor/draft
        mv /sensor/draft /sensor/samples.txt
        # Where ./results was absent, Docker has just made it for root alone.
        find /results -maxdepth 0 -user root -empty -exec chmod 777 {} +
        install -m 777 -d /results/compose

  observer:
    <<: *confined
    image: hushnet-observer
    pull_policy: build
    build: { context: ., dockerfile: observer/Dockerfile }
    depends_on:
      prepare: { condition: service_completed_successfully }
    # Unlike the service's name, a host name survives `docker network disconnect`.
    hostname: observer
    networks: [default, page]
    ports: ["127.0.0.1:${HUSHNET_PORT:-8000}:8000"]
    volumes:
      - keys:/keys:ro
      - ./results:/results:z
    # The host's user has another id, and must be able to remove the results.
    entrypoint: [sh, -c, 'umask 0 && exec hushnet "$$@"', hushnet]
    command: >-
      observer ungm --set steps=${HUSHNET_STEPS:-500} --bind tcp://0.0.0.0:5555 --keys /keys
      --out /results/compose --web --web-host 0.0.0.0
    healthcheck:
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/8000"]
      interval: 2s
      start_period: 2m

  sensor:
    <<: *confined
    image: hushnet-sensor
    pull_policy: build
    build: { context: ., dockerfile: sensor/Dockerfile }
    depends_on:
      observer: { condition: service_healthy }
    read_only: true
    volumes:
      - sensor:/sensor
    entrypoint: [sh, -ec]
    command:
      - |
        # Each container claims the first free number, and keeps it when it is started again.
        for n in $$(seq 10000); do
          ln -s "$$HOSTNAME" /sensor/names/$$n 2>/dev/null || true
          [ "$$(readlink /sensor/names/$$n)" != "$$HOSTNAME" ] || break
        done
        exec hushnet-sensor --connect tcp://observer:5555 --keys /sensor --name sensor-$$n \
          --input /sensor/samples.txt --pace "${HUSHNET_PACE:-0.2}" --timeout 600

networks:
  default: { internal: true }  # the radio link: sensors reach the observer and nothing else
  page:

volumes:
  keys:    # the observer's
  sensor:  # samples, names, the sensors' secret key and the observer's public one
