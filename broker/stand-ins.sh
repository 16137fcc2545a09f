#!/usr/bin/env bash
# Imports the two images that `docker compose --profile mqtt up` would otherwise build, from this
# machine's programs. It needs no image registry: only Linux, gcc, make, and Debian's packages
# mosquitto and mosquitto-clients.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# add IMAGE PROGRAM...: copy programs, and the libraries that they load, into an image's folder.
add() {
  local root=$work/$1 program path
  for program in "${@:2}"; do
    path=$(type -P "$program") || { echo "stand-ins.sh: install $program first" >&2; exit 1; }
    install -D "$path" "$root/usr/bin/${program##*/}"
    for library in $(ldd "$path" 2>/dev/null | grep -o '/[^ ]*'); do
      install -D "$library" "$root$library"
    done
  done
}

# import IMAGE DOCKERFILE: make the image, with the user and the entry point of the real one.
import() {
  tar -C "$work/$1" -c --owner 0 --group 0 --mode a+rX . |
    docker import -c 'ENV PATH=/usr/bin' -c "$(grep ^USER "$2")" -c "$(grep ^ENTRYPOINT "$2")" - "$1"
}

add hushnet-broker sh cp mosquitto mosquitto_passwd mosquitto_sub
install -D -m 644 -t "$work/hushnet-broker/mosquitto" broker/mosquitto.conf broker/acl
install -d -m 1777 "$work/hushnet-broker/tmp"  # a tmpfs takes this mode at a restart
import hushnet-broker broker/Dockerfile

make --silent -C sensor/c host BUILD="$work/build" LDFLAGS=-static
add hushnet-c-sensor sh "$work/build/hushnet-c-sensor"
import hushnet-c-sensor sensor/c/Dockerfile
