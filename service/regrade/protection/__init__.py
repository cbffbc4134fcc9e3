"""Curves, devices, settings, who backs up whom, and the audit."""
