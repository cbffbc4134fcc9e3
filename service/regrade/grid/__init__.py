"""The network model, its topology, load flow and fault currents."""
