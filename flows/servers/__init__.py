"""The Prefect server: choosing one, starting it on the loopback interface, and stopping it."""
