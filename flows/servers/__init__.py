"""Servers and other processes: starting them on the loopback interface, and stopping them."""
