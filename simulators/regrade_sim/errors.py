"""The exceptions that the simulators raise on purpose."""


class SimulatorError(Exception):
    """A simulator cannot do what it was asked."""


class BadValueError(SimulatorError):
    """A relay cannot be set to this."""


class ActiveGroupError(SimulatorError):
    """A relay does not let the group in service be edited."""
