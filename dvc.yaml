# Raw images -> features -> experiments -> report, and raw images -> released models. Settings belong in params.yaml.
vars:
  # The fallback serves those who call dvc without activating its environment. sh makes it work from any shell.
  - radpl: sh -c 'PATH="$PATH:$DVC_ROOT/.radpl/bin" exec radpl "$@"' radpl
  # For a params.yaml that has none.
  - models: {}

stages:
  # A digest for each feature set of your own networks, code and tables of labels. It lists them under its deps itself.
  sources:
    cmd: ${radpl} stage sources
    params:
      - datasets
      - features
    outs:
      - radpl.sources:
          persist: true
      # With no feature set, this alone brings features/ into a clone or a `dvc exp run --temp`.
      - features/.radpl-placeholder:
          persist: true

  features:
    foreach: ${features}
    do:
      cmd: ${radpl} stage features
      deps:
        - data/${item.dataset}
        - radpl.sources/${key}
        - flows/stages/features.py
        - radpl/_utils
        - radpl/datasets
        - radpl/errors.py
        - radpl/evaluation/corruption.py
        - radpl/evaluation/feature_set.py
        - radpl/features
        - radpl/images
        - radpl/solvers/copies.py
        - radpl/storage
      params:
        - datasets.${item.dataset}
        - features.${key}
      outs:
        # persist also turns off DVC's run cache, which overlooks a change to any setting called `size`.
        - features/${key}:
            persist: true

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

  report:
    cmd: ${radpl} report
    deps:
      - results
      - flows
      - radpl
    outs:
      - report:
          persist: true

  # A hash of each model's data and settings, taken before it is trained. It lists your own files under its deps itself.
  inputs:
    foreach: ${models}
    do:
      cmd: ${radpl} stage inputs
      deps:
        - data
      params:
        - datasets
        - models.${key}
      outs:
        - models/${key}.inputs:
            persist: true

  # Its output is the champion. It depends on no code, so an upgrade makes no new version.
  models:
    foreach: ${models}
    do:
      cmd: ${radpl} stage models
      deps:
        - models/${key}.inputs
      outs:
        - models/${key}.radpl:
            persist: true

metrics:
  - results/metrics.json

plots:
  - results/accuracy.csv:
      template: results/accuracy.vega.json
      x: accuracy
      y: run
      title: Accuracy of each split
  - results/objective.csv:
      template: results/objective.vega.json
      x: round
      y: share_of_first_round
      title: Objective, as a share of its value after the first round
