"""Each device's part in each fault: primary, backup, or bystander."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from regrade.grid.fault_table import FaultTable
from regrade.kernel import Flags, Floats, Ints, inline, kernel
from regrade.protection.zones import Zones, commands

_EQUAL_SHARE = 0.9


class Check(IntEnum):
    """What must be true of a fault."""

    CLEAR = 0
    """The primary clears it within the longest allowed time."""
    HEAT = 1
    """The primary clears it before the conductor is damaged."""
    SAVE = 2
    """A recloser's fast curve, in the primary's place, beats the melting of the fuse below it."""
    COVER = 3
    """The next device towards the supply picks up."""
    BACKUP = 4
    """The next device towards the supply waits for the primary."""
    UPSTREAM = 5
    """So does a device farther towards the supply."""
    HEALTHY = 6
    """So does a device on a healthy feeder, which local generation or capacitance feeds the fault through."""


class Roles(NamedTuple):
    """One entry a check. A row of -1 means that the device sees nothing."""

    check: Ints
    fault: Ints
    device: Ints
    """[checks, 2]: the primary, and the other device or -1."""
    row: Ints
    """[checks, 2]: their rows in the fault table."""


def assign_roles(table: FaultTable, zones: Zones, wanted: Flags) -> Roles:
    """Every check for the wanted faults, but HEAT and SAVE, which follow from the others."""
    found = _assign(table, zones, wanted, table.current_a.max(axis=1, initial=0.0))
    return Roles(found[:, 0], found[:, 1], found[:, 2:4], found[:, 4:6])


@inline
def _strongest(zones: Zones, zone: int, seen_a: Floats, skip: int) -> int:
    """The primary of `zone` that carries most current, or -1."""
    best = -1
    for slot in range(zones.primary_start[zone], zones.primary_start[zone + 1]):
        device = zones.primary[slot]
        if device != skip and (best < 0 or seen_a[device] > seen_a[best]):
            best = device
    return best


@inline
def _behind(zones: Zones, device: int, zone: int) -> int:
    return int(zones.side[device, 0] + zones.side[device, 1] - zone)


@inline
def _feeds(zones: Zones, device: int, zone: int) -> bool:
    side, feeds = zones.side, zones.feeds
    return bool((feeds[device, 0] and side[device, 0] == zone) or (feeds[device, 1] and side[device, 1] == zone))


@inline
def _waits_for(zones: Zones, zone: int, first: int, device: int, seen_a: Floats) -> tuple[int, int]:
    """The check that `device` is under in a fault in `zone`, or -1, and the primary that it waits for."""
    commander, side = zones.commander, zones.side
    # Tripping costs nothing for a device whose supply goes with the faulted zone.
    lost = commands(commander, zone, side[device, 0]) and commands(commander, zone, side[device, 1])
    check, primary = -1, first
    if not lost and not _feeds(zones, device, zone):
        most_a = -1.0
        for slot in range(zones.primary_start[zone], zones.primary_start[zone + 1]):
            each = zones.primary[slot]
            if _feeds(zones, device, _behind(zones, each, zone)) and seen_a[each] > most_a:
                check, most_a = Check.BACKUP.value, seen_a[each]
                # In a ring most of a backup's current may reach the fault the other way round.
                primary = each if 2.0 * seen_a[each] >= seen_a[device] else first
        if check < 0:
            in_mesh = zones.feeds[device, 0] == zones.feeds[device, 1]
            fed = side[device, 0] if zones.feeds[device, 0] else side[device, 1]
            on_path = in_mesh or commands(commander, fed, zone) or _parallel(zones, fed, zone)
            if not on_path:
                check = Check.HEALTHY.value
            elif zones.primary_start[zone + 1] - zones.primary_start[zone] == 1:
                check = Check.UPSTREAM.value
    return check, primary


@inline
def _parallel(zones: Zones, fed: int, zone: int) -> bool:
    """Whether `fed` has several primaries, and so lies in a mesh, that hangs from a zone that commands the fault."""
    several = zones.primary_start[fed + 1] - zones.primary_start[fed] + zones.has_supply[fed] > 1
    return bool(several and commands(zones.commander, zones.commander[fed], zone))


@kernel
def _assign(table: FaultTable, zones: Zones, wanted: Flags, row_a: Floats) -> Ints:
    most_primaries = 0
    for zone in range(len(zones.commander)):
        most_primaries = max(most_primaries, zones.primary_start[zone + 1] - zones.primary_start[zone])
    found = np.empty((len(table.device) + (1 + most_primaries) * len(table.node), 6), dtype=np.int64)
    row_of, seen_a = np.full(len(zones.side) + 1, -1), np.zeros(len(zones.side))
    count = 0
    for fault in range(len(table.node)):
        zone, rows = zones.of_node[table.node[fault]], range(table.start[fault], table.start[fault + 1])
        if not wanted[fault] or zones.primary_start[zone] == zones.primary_start[zone + 1]:
            continue
        for row in rows:
            row_of[table.device[row]], seen_a[table.device[row]] = row, row_a[row]

        begin, first = count, _strongest(zones, zone, seen_a, -1)
        for slot in range(zones.primary_start[zone], zones.primary_start[zone + 1]):
            # Primaries that share a fault about equally, as parallel incomers do, must each clear it in time.
            primary = zones.primary[slot]
            if primary == first or seen_a[primary] > _EQUAL_SHARE * seen_a[first]:
                found[count, 0], found[count, 2], found[count, 3] = Check.CLEAR.value, primary, -1
                count += 1
        behind = _behind(zones, first, zone)
        # Behind a supply, the backup belongs to the network above or to the generator.
        if zones.primary_start[zone + 1] - zones.primary_start[zone] == 1 and not zones.has_supply[behind]:
            most_a = seen_a[_strongest(zones, behind, seen_a, first)]
            for slot in range(zones.primary_start[behind], zones.primary_start[behind + 1]):
                # A weak infeed sees little until the strong ones have opened, and is judged in that state.
                backup = zones.primary[slot]
                if backup != first and 2.0 * seen_a[backup] >= most_a:
                    found[count, 0], found[count, 2], found[count, 3] = Check.COVER.value, first, backup
                    count += 1
        for row in rows:
            if zones.side[table.device[row], 0] >= 0:
                check, primary = _waits_for(zones, zone, first, table.device[row], seen_a)
                if check >= 0:
                    found[count, 0], found[count, 2], found[count, 3] = check, primary, table.device[row]
                    count += 1

        for entry in range(begin, count):
            found[entry, 1], found[entry, 4], found[entry, 5] = fault, row_of[found[entry, 2]], row_of[found[entry, 3]]
        for row in rows:
            row_of[table.device[row]], seen_a[table.device[row]] = -1, 0.0
    return found[:count]
