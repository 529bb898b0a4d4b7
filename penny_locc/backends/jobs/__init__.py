"""Devices, simulated or paid for: what they can do, and sending circuits to them."""
