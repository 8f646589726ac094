# A rehearsal's feed, the worker and an antenna-side client, joined by CURVE. The TLE file appears in ./tles.
# For real use, drop `feed`, give the worker your own --config, and point its --feed and --feed-key at mission control.

x-step: &step
  build: .
  healthcheck: {disable: true}

# Each secret key is made in a volume that only its owner mounts. Only the public halves are shared.
x-key: &key
  <<: *step
  entrypoint: [sh, -c, 'tlecast keygen --keep /secret/$$0 && cp /secret/$$0.key /keys/']

x-service: &service
  build: .
  init: true
  restart: unless-stopped
  depends_on:
    feed-key: &done {condition: service_completed_successfully}
    worker-key: *done
    antenna-key: *done
    tle-folder: *done

services:
  feed-key:
    <<: *key
    command: feed
    volumes: ["feed-secret:/secret", "public-keys:/keys"]

  worker-key:
    <<: *key
    command: worker
    volumes: ["worker-secret:/secret", "public-keys:/keys"]

  antenna-key:
    <<: *key
    command: antenna
    volumes: ["antenna-secret:/secret", "public-keys:/keys"]

  # Docker makes a missing host folder as root, and the image's user must write in it.
  tle-folder:
    <<: *step
    user: root
    entrypoint: [chown]
    command: tlecast /tles
    volumes: ["./tles:/tles"]

  # Each start moves the simulated day to the present, which makes it another orbit. So the worker must first forget
  # the last one. The very first start finds no store to reset, and goes on.
  feed:
    <<: *service
    entrypoint: [sh, -c, 'tlecast reset 99901 --data-dir /data; exec "$$0" "$$@"', tlecast]
    command: >-
      replay /examples/simulated-day.csv --shift-to-now --stay
      --feed tcp://0.0.0.0:5555 --key /secret/feed.key_secret --allow /keys/worker.key
    volumes: ["data:/data", "feed-secret:/secret:ro", "public-keys:/keys:ro", "./docs/examples:/examples:ro"]
    healthcheck: {disable: true}

  worker:
    <<: *service
    command: >-
      serve --config /examples/rehearsal.toml --data-dir /data --http 0.0.0.0:8080
      --feed tcp://feed:5555 --feed-key /keys/feed.key
      --publish tcp://0.0.0.0:5556 --key /secret/worker.key_secret --allow /keys/antenna.key
    volumes: ["data:/data", "worker-secret:/secret:ro", "public-keys:/keys:ro", "./docs/examples:/examples:ro"]
    expose: ["5556"]
    ports: ["127.0.0.1:8080:8080"]

  antenna:
    <<: *service
    command: >-
      subscribe --file /tles/daejeon.txt --station daejeon
      --worker tcp://worker:5556 --worker-key /keys/worker.key --key /secret/antenna.key_secret
    volumes: ["./tles:/tles", "antenna-secret:/secret:ro", "public-keys:/keys:ro"]
    healthcheck: {disable: true}

volumes:
  data:
  public-keys:
  feed-secret:
  worker-secret:
  antenna-secret:
