# A replayed feed, the worker and an antenna-side client, joined by CURVE.
# For real use, drop `feed` and point the worker's --feed and --feed-key at mission control.

x-tlecast: &tlecast
  build: .
  init: true
  restart: unless-stopped
  depends_on:
    keys:
      condition: service_completed_successfully

services:
  keys:
    build: .
    command: keygen --keep /keys/feed /keys/worker /keys/antenna
    volumes: ["keys:/keys"]
    healthcheck: {disable: true}

  feed:
    <<: *tlecast
    command: >-
      replay /examples/simulated-day.csv --shift-to-now --stay
      --feed tcp://0.0.0.0:5555 --key /keys/feed.key_secret --allow /keys/worker.key
    volumes: ["keys:/keys:ro", "./docs/examples:/examples:ro"]
    healthcheck: {disable: true}

  worker:
    <<: *tlecast
    command: >-
      serve --config /examples/tlecast.toml --data-dir /data --http 0.0.0.0:8080
      --feed tcp://feed:5555 --feed-key /keys/feed.key
      --publish tcp://0.0.0.0:5556 --key /keys/worker.key_secret --allow /keys/antenna.key
    volumes: ["data:/data", "keys:/keys:ro", "./docs/examples:/examples:ro"]
    expose: ["5556"]
    ports: ["127.0.0.1:8080:8080"]

  antenna:
    <<: *tlecast
    command: >-
      subscribe --file /tles/daejeon.txt --station daejeon
      --worker tcp://worker:5556 --worker-key /keys/worker.key --key /keys/antenna.key_secret
    volumes: ["tles:/tles", "keys:/keys:ro"]
    healthcheck: {disable: true}

volumes:
  data:
  keys:
  tles:
