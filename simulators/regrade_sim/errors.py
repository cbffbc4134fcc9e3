"""The exceptions that the simulators raise on purpose."""


class SimulatorError(Exception):
    """A simulator cannot do what it was asked."""


class BadValueError(SimulatorError):
    """A relay cannot be set to this."""


class BusyError(SimulatorError):
    """A relay will not do this now."""


class ActiveGroupError(BusyError):
    """A relay does not let the group in service be edited."""
