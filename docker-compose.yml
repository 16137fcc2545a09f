# `docker compose up`, then open http://localhost:8000. See docs/docker.md.
name: hushnet

x-confined: &confined
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  pull_policy: never  # an image is built if it is absent, and otherwise only with --build
  mem_limit: ${HUSHNET_MEMORY:-4g}
  memswap_limit: ${HUSHNET_MEMORY:-4g}

# Each C sensor has a user id of its own, so that it can read no other's password.
x-c-sensor: &c-sensor
  <<: *confined
  profiles: [mqtt]
  image: hushnet-c-sensor
  depends_on: [bridge]
  networks: [devices]
  read_only: true
  mem_limit: 32m
  memswap_limit: 32m
  volumes:
    - mqtt:/mqtt:ro
  entrypoint:
    - sh
    - -ec
    - |
      read -r HUSHNET_MQTT_PASSWORD </mqtt/$$0/password
      export HUSHNET_MQTT_USERNAME=$$0 HUSHNET_MQTT_PASSWORD
      exec hushnet-c-sensor --mqtt broker:1883 --name $$0 --input /mqtt/samples.txt

x-range-sensor: &range-sensor
  <<: *confined
  profiles: [tracker]
  image: hushnet-sensor
  depends_on:
    tracker: { condition: service_healthy }
  read_only: true
  mem_limit: 128m
  memswap_limit: 128m
  volumes:
    - ranges:/ranges:ro
  entrypoint:
    - sh
    - -ec
    - >-
      exec hushnet-sensor --connect tcp://tracker:5555 --keys /ranges --name "$$0"
      --input "/ranges/$$0.txt" --pace "${HUSHNET_PACE:-0.2}" --timeout 600

services:
  # Runs once at each start, as root and with no network, to hand each service its own files.
  prepare:
    <<: *confined
    image: hushnet-observer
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
        install -o 10002 -d /sensor/names /sensor/locks
        hushnet samples ungm --set "steps=${HUSHNET_STEPS:-500}" --out /sensor/draft
        # Stopped sensors give up their numbers, so that new containers resume their runs.
        # A number without a lock file stays taken, and so other samples begin under new numbers.
        cmp -s /sensor/draft /sensor/samples.txt || rm -f /sensor/locks/*
        for n in $$(ls /sensor/locks); do
          flock --nonblock /sensor/locks/$$n rm -f /sensor/names/$$n /sensor/locks/$$n || true
        done
        mv /sensor/draft /sensor/samples.txt
        # Where ./results was absent, Docker has just made it for root alone.
        find /results -maxdepth 0 -user root -empty -exec chmod 777 {} +
        install -m 777 -d /results/compose

  observer: &observer
    <<: *confined
    image: hushnet-observer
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
    stop_grace_period: 3m  # it stores every run, and draws the last reports, as it stops
    healthcheck:
      test:  # the image has no curl
        - CMD
        - bash
        - -ec
        - |
          exec 3<>/dev/tcp/127.0.0.1/8000
          printf 'GET /healthz HTTP/1.0\r\nHost: localhost\r\n\r\n' >&3
          grep -q '^HTTP/1.. 200' <&3
      interval: 2s
      timeout: 5s
      retries: 10
      start_period: 2m

  sensor:
    <<: *confined
    image: hushnet-sensor
    build: { context: ., dockerfile: sensor/Dockerfile }
    depends_on:
      observer: { condition: service_healthy }
    read_only: true
    mem_limit: 128m
    memswap_limit: 128m
    volumes:
      - sensor:/sensor
    entrypoint: [sh, -ec]
    command:
      - |
        # Each container claims the first free number, and holds that number's lock while it runs.
        for n in $$(seq 10000); do
          ln -s "$$HOSTNAME" /sensor/names/$$n 2>/dev/null || true
          [ "$$(readlink /sensor/names/$$n)" != "$$HOSTNAME" ] || break
        done
        exec 9>>/sensor/locks/$$n
        flock 9
        exec hushnet-sensor --connect tcp://observer:5555 --keys /sensor --name sensor-$$n \
          --input /sensor/samples.txt --pace "${HUSHNET_PACE:-0.2}" --timeout 600

  # These run only under `docker compose up north west east`: three sensors of one target.
  prepare-tracker:
    <<: *confined
    profiles: [tracker]
    image: hushnet-observer
    depends_on:
      prepare: { condition: service_completed_successfully }
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    volumes:
      - sensor:/sensor:ro
      - ranges:/ranges
      - ./results:/results:z
    entrypoint: [sh, -ec]
    command:
      - |
        install -o 10002 -m 400 /sensor/sensor.key_secret /sensor/observer.key /ranges
        for name in north west east; do
          hushnet samples tracker --set "steps=${HUSHNET_STEPS:-500}" --sensor $$name --out /ranges/$$name.txt
        done
        install -m 777 -d /results/tracker

  tracker:
    <<: *observer
    profiles: [tracker]
    depends_on:
      prepare-tracker: { condition: service_completed_successfully }
    hostname: tracker
    ports: ["127.0.0.1:${HUSHNET_TRACKER_PORT:-8001}:8000"]
    command: >-
      observer tracker --set steps=${HUSHNET_STEPS:-500} --bind tcp://0.0.0.0:5555 --keys /keys
      --out /results/tracker --web --web-host 0.0.0.0

  north: { <<: *range-sensor, command: [north], build: { context: ., dockerfile: sensor/Dockerfile } }
  west: { <<: *range-sensor, command: [west] }
  east: { <<: *range-sensor, command: [east] }

  # The rest runs only under `docker compose --profile mqtt up`.
  prepare-mqtt:
    <<: *confined
    profiles: [mqtt]
    image: hushnet-observer
    depends_on:
      prepare: { condition: service_completed_successfully }
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    volumes:
      - sensor:/sensor:ro
      - mqtt:/mqtt
      - broker:/broker
    entrypoint: [sh, -ec]
    command:
      - |
        cd /mqtt
        : >/broker/logins
        for entry in _reader:10003 _bridge:10004 attic:10005 cellar:10006 garden:10007; do
          name=$${entry%:*} id=$${entry#*:}
          install -d -m 700 -o $$id $$name
          [ -s $$name/password ] || python -c 'import os; print(os.urandom(16).hex())' >$$name/password
          echo "$$name:$$(cat $$name/password)" >>/broker/logins
        done
        echo _bridge | cat - _bridge/password >_bridge/login
        install -m 444 /sensor/sensor.key_secret /sensor/observer.key _bridge
        install -m 444 /sensor/samples.txt .
        chown -R 10003 /broker

  broker:
    <<: *confined
    profiles: [mqtt]
    image: hushnet-broker
    build: broker
    depends_on:
      prepare-mqtt: { condition: service_completed_successfully }
    networks: [devices]
    read_only: true
    mem_limit: 128m
    memswap_limit: 128m
    tmpfs: /tmp:mode=1777
    volumes:
      - broker:/mosquitto/data
      - mqtt:/mqtt:ro
    entrypoint: [sh, -ec]
    command:
      - |
        cp /mosquitto/data/logins /mosquitto/data/passwords
        mosquitto_passwd -U /mosquitto/data/passwords
        exec mosquitto -c /mosquitto/mosquitto.conf

  bridge:
    <<: *confined
    profiles: [mqtt]
    image: hushnet-observer
    depends_on:
      broker: { condition: service_started }
      observer: { condition: service_healthy }
    user: "10004"
    working_dir: /
    networks: [default, devices]
    read_only: true
    mem_limit: 256m
    memswap_limit: 256m
    volumes:
      - mqtt:/mqtt:ro
    command: >-
      bridge mqtt mqtt://broker --login /mqtt/_bridge/login
      --connect tcp://observer:5555 --keys /mqtt/_bridge --estimates http://observer:8000

  attic: { <<: *c-sensor, command: [attic], user: "10005", build: sensor/c }
  cellar: { <<: *c-sensor, command: [cellar], user: "10006" }
  garden: { <<: *c-sensor, command: [garden], user: "10007" }

networks:
  default: { internal: true }  # the radio link: sensors reach the observer and nothing else
  devices: { internal: true }  # C sensors reach the broker, and not the observer
  page:

volumes:
  keys:    # the observer's
  sensor:  # samples, numbers, the sensors' secret key and the observer's public one
  ranges:  # the same for the tracker's sensors
  mqtt:    # samples, and a private folder for each of the broker's users
  broker:  # its passwords and its sessions
