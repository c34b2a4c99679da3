"""The section `models` of params.yaml: training, judging and releasing each entry, and labelling its inbox."""
