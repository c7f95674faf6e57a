# The demo's study, with one container per region: `docker compose up`. Results are left in runs/compose.
# For any other scenario, `tieline split` writes a compose file beside the bundles.

x-tieline: &tieline
  build:
    context: .
    args:
      BASE_IMAGE: ${TIELINE_BASE_IMAGE:-python:3.11-slim}
  user: ${TIELINE_USER:-1000:1000}
  read_only: true
  tmpfs: [/tmp]

x-party: &party
  <<: *tieline
  depends_on:
    prepare: {condition: service_completed_successfully}

x-agent: &agent
  <<: *party
  command: [agent, /bundle, --connect, "tcp://coordinator:5570"]

services:
  # Docker makes a missing host folder as root. This hands it to the user that Tieline runs as.
  folder:
    <<: *tieline
    user: "0:0"
    entrypoint: [chown, -R, "${TIELINE_USER:-1000:1000}", /out]
    volumes: ["./runs/compose:/out"]
    network_mode: none

  prepare:
    <<: *tieline
    command: [split, demo, --study, --out, /out]
    volumes: ["./runs/compose:/out"]
    network_mode: none
    depends_on:
      folder: {condition: service_completed_successfully}

  coordinator:
    <<: *party
    command: [coordinator, /bundle, --bind, "tcp://*:5570"]
    volumes: ["./runs/compose/coordinator:/bundle"]

  region-1:
    <<: *agent
    volumes: ["./runs/compose/regions/1:/bundle"]

  region-2:
    <<: *agent
    volumes: ["./runs/compose/regions/2:/bundle"]

  region-3:
    <<: *agent
    volumes: ["./runs/compose/regions/3:/bundle"]

  region-4:
    <<: *agent
    volumes: ["./runs/compose/regions/4:/bundle"]

  # This starts only if the run succeeds, which is what makes `docker compose up` fail when the run does.
  finished:
    <<: *tieline
    entrypoint: ["true"]
    network_mode: none
    depends_on:
      coordinator: {condition: service_completed_successfully}
      region-1: {condition: service_completed_successfully}
      region-2: {condition: service_completed_successfully}
      region-3: {condition: service_completed_successfully}
      region-4: {condition: service_completed_successfully}

networks:
  default:
    internal: true
