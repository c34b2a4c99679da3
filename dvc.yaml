# Images -> features -> results and report, and images -> released models. Settings belong in params.yaml.
vars:
  # This finds radpl even if its environment is not activated. sh makes it work from any shell.
  - radpl: sh -c 'PATH="$PATH:$DVC_ROOT/.radpl/bin" exec radpl "$@"' radpl
  # The default for a params.yaml that lists no models.
  - models: {}

stages:
  # The stage `experiments` depends on the folder features/, which has to exist even if there is no feature set.
  features_folder:
    cmd: mkdir -p features && echo placeholder > features/.radpl-placeholder
    outs:
      - features/.radpl-placeholder:
          persist: true

  features:
    foreach: ${features}
    do:
      cmd: ${radpl} stage features
      deps:
        - data/${item.dataset}
        - flows
        - radpl
      params:
        - datasets.${item.dataset}
        - features.${key}
      outs:
        # persist also turns off DVC's run cache, which overlooks a change to any setting called `size`.
        - features/${key}:
            persist: true

  # All experiments are one stage, so that they share one Prefect server. Finished fits are kept, and after a change
  # only the methods that it affects are fitted again.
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
      - report:
          persist: true

  # Completes dvc.lock when the stages above have added your own code or network to their deps.
  own_files:
    cmd: ${radpl} stage own-files
    deps:
      - results/own-files.txt

  # Hashes each model's data and settings before it is trained. If a model uses your own code, network
  # or table of labels, this stage edits dvc.yaml to list those files under deps.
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

  # Its output is the released model, the champion. It depends on no code, so upgrading radpl trains no new version.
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
