"""Modbus TCP: relays with stored groups, and the contacts of switches."""
