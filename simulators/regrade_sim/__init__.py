"""Simulated relays and switchgear. They share no code with the service, so they can disagree with it."""
