"""The stages of dvc.yaml. Each is one function in a file of its own, which `radpl stage NAME` calls.

Prefect reads its settings when it is first imported, so a stage imports its flow only once it has chosen a server.
"""
