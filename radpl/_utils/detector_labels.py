"""The labels that a detector of defects gives. They lie here so that a served model needs no reader of data sets."""

NORMAL, ANOMALOUS = "normal", "anomalous"
