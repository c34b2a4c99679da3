"""Everything that talks to MLflow. docs/tracking.md lists what is logged."""
