"""Real-time adaptive overcurrent protection for distribution grids."""
