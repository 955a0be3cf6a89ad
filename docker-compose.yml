# Four agents level out their batteries, each in its own container: deploy/demo/scenario.toml.
#   docker compose up                 starts them, or resumes
#   docker compose stop west          the other three go on; `start west` brings it back
#   docker compose down --volumes     forgets keys and records
# For your own network, use `agentd compose`. See docs/guides/containers.md.
name: agentd-demo

x-container: &container
  image: agentd
  user: "10001:10001"
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local}

x-agent: &agent
  <<: *container
  pull_policy: never
  depends_on:
    setup: {condition: service_completed_successfully}
  # --stdout puts the records on your screen. A real site leaves it out: they are private.
  command: [run, /agent, --stdout]
  restart: unless-stopped
  healthcheck:
    test: [CMD, agentd, status, /agent]
    interval: 15s
    timeout: 30s
    start_period: 60s

services:
  # Makes the keys and fills the volumes, the first time only, and exits.
  setup:
    <<: *container
    build: .
    pull_policy: build
    entrypoint: [sh, /opt/demo/setup.sh, /sites]
    network_mode: none
    volumes: ["north:/sites/north", "east:/sites/east", "south:/sites/south", "west:/sites/west"]
  north:
    <<: *agent
    hostname: north
    volumes: ["north:/agent"]
  east:
    <<: *agent
    hostname: east
    volumes: ["east:/agent"]
  south:
    <<: *agent
    hostname: south
    volumes: ["south:/agent"]
  west:
    <<: *agent
    hostname: west
    volumes: ["west:/agent"]

networks:
  default:
    internal: true

volumes:
  north:
  east:
  south:
  west:
