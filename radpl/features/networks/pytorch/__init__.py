"""Running any vision model of ``transformers`` on PyTorch. Only ``model.py`` imports those two at its top."""
