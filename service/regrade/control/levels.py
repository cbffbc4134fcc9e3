"""What is known of the load level and of the sources' fault levels."""

from dataclasses import dataclass
from datetime import datetime

from regrade.control.ports import LevelReport
from regrade.grid.model import Network

DEAD_BAND = 0.02
"""A level within this share of the one in force is noise. For the load, it is a share of at least the full load."""


@dataclass(frozen=True, slots=True)
class LevelEvent:
    """The load level or a fault level took a new value."""

    infeed: str | None
    """The network's source whose fault level it is, in MVA. None for the load, in per unit."""
    value: float | None
    """None where the network's own figures apply again."""
    source: str
    received_at: datetime
    sent_at: datetime | None = None


class Levels:
    """The network's own figures hold until a level is reported. Small changes add up until they leave the dead band."""

    def __init__(self, network: Network) -> None:
        self.infeeds = frozenset(source.id for source in network.sources)
        self.load_pu = 1.0
        self.fault_level_mva: dict[str, float] = {}
        """Replaced and never edited, since decisions and the journal keep it."""

    def hear(self, report: LevelReport, received_at: datetime) -> LevelEvent | None:
        """The event, if the report changes what is in force."""
        value = report.value if report.good else None
        if report.infeed is not None:
            changed = self._set_fault_level(report.infeed, value)
        else:
            # A doubtful reading must not bring the pickups down towards a load that may still be there.
            changed = (report.good or self.load_pu < 1) and self._set_load(value)
        return LevelEvent(report.infeed, value, report.source, received_at, report.sent_at) if changed else None

    def _set_load(self, load_pu: float | None) -> bool:
        band_pu = 0 if load_pu is None else DEAD_BAND * max(self.load_pu, 1)
        load_pu = 1.0 if load_pu is None else load_pu
        if abs(load_pu - self.load_pu) <= band_pu:
            return False
        self.load_pu = load_pu
        return True

    def _set_fault_level(self, infeed: str, level_mva: float | None) -> bool:
        present_mva = self.fault_level_mva.get(infeed)
        if level_mva == present_mva:
            return False
        if level_mva and present_mva and abs(level_mva - present_mva) <= DEAD_BAND * present_mva:
            return False
        levels_mva = {**self.fault_level_mva, infeed: level_mva}
        self.fault_level_mva = {name: mva for name, mva in levels_mva.items() if mva is not None}
        return True
