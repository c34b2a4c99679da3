# Raw images -> features -> experiments -> report. Settings belong in params.yaml.
vars:
  # The fallback serves those who call dvc without activating its environment.
  - radpl: PATH="$PATH:$DVC_ROOT/.radpl/bin" radpl

stages:
  features:
    foreach: ${features}
    do:
      cmd: ${radpl} stage features ${key}
      deps:
        - data/${item.dataset}
        - flows/stages.py
        - radpl/_utils
        - radpl/datasets
        - radpl/evaluation/feature_set.py
        - radpl/features
        - radpl/model_file.py
      params:
        - datasets.${item.dataset}
        - features.${key}
      outs:
        - features/${key}

  # One stage, so that one Prefect server serves every flow. It keeps each finished fit, and so retrains only
  # what a change touches.
  experiments:
    cmd: ${radpl} stage experiments
    deps:
      - features
      - flows
      - radpl
    params:
      - params.yaml:
    outs:
      - results:
          persist: true

  # The page and its figures are redrawn with the tables, but not hashed: their bytes vary between machines.
  report:
    cmd: ${radpl} report
    deps:
      - results
      - radpl/evaluation/results.py
      - radpl/report
    outs:
      - report/tables:
          persist: true

metrics:
  - results/metrics.json

plots:
  - results/accuracy.csv:
      template: scatter
      x: accuracy
      y: run
      title: Accuracy of each split
  - results/objective.csv:
      template: scatter
      x: round
      y: share_of_first_round
      title: Objective, as a share of its value after the first round
