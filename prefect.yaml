# The three schedules of `tiltcore serve`, for a Prefect server that you run yourself. Install tiltcore where the
# worker runs, and deploy once for each station:
#
#   export TILTCORE_STATION=/srv/stations/roof TILTCORE_NAME=roof TILTCORE_TIMEZONE=Asia/Shanghai
#   prefect worker start --pool tiltcore --type process --limit 2 --install-policy never
#   prefect --no-prompt deploy --all
#
# The folder must be absolute, and the zone an IANA name. docs/operations.md has the rest.
name: tiltcore
pull: []

definitions:
  station: &station
    name: "{{ $TILTCORE_NAME }}"
    tags: [tiltcore]
    parameters:
      station: "{{ $TILTCORE_STATION }}"
    work_pool:
      name: tiltcore
    # After downtime, one run catches up and the others that fell due are cancelled.
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW

deployments:
  - <<: *station
    entrypoint: flows.ingest:ingest
    schedules:
      - interval: 300
        timezone: "{{ $TILTCORE_TIMEZONE }}"

  - <<: *station
    entrypoint: flows.validate:validate
    schedules:
      - cron: "0 5 * * *"
        timezone: "{{ $TILTCORE_TIMEZONE }}"

  - <<: *station
    entrypoint: flows.recommend:recommend
    schedules:
      - cron: "0 6 25 * *"
        timezone: "{{ $TILTCORE_TIMEZONE }}"
