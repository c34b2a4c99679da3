"""Running any vision model of ``transformers`` on PyTorch. Importing ``model`` or ``effects`` imports PyTorch."""
