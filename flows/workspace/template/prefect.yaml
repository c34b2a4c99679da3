# For teams with a work pool; on one machine `radpl schedule` needs none of this.
# RADPL_WORKSPACE is the workspace's folder on the worker. Then: prefect deploy --all
deployments:
  - name: nightly
    entrypoint: flows.scheduled.repro
    parameters:
      fresh_splits: false
    work_pool:
      name: radpl
    schedules:
      - cron: "0 3 * * *"
        timezone: UTC
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    pull: &workspace
      - prefect.deployments.steps.set_working_directory:
          directory: "{{ $RADPL_WORKSPACE }}"

  # These have no schedule: start them from Prefect's UI, which shows their parameters.
  - name: on-demand
    entrypoint: flows.run.experiments.experiment
    work_pool:
      name: radpl
    pull: *workspace
  - name: on-demand
    entrypoint: flows.run.experiments.evaluate
    work_pool:
      name: radpl
    pull: *workspace
