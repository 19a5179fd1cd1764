"""Whether this daemon is the one in command of its site."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from downramp.adapters.seat import Seat, Term
from downramp.daemon.cycle.cycle import Cycle
from downramp.daemon.cycle.handover import bequest, inherit
from downramp.daemon.cycle.orders import Orders
from downramp.daemon.cycle.outputs import Link
from downramp.daemon.cycle.snapshot import Finding
from downramp.daemon.site.site import Site
from downramp.models.errors import InputError

LEASE_TICKS = 1.25  # with the wait for the next tick, a takeover stays within three
SHORTEST_LEASE_S, LONGEST_LEASE_S = 1.0, 20.0


def lease_s(site: Site, speed: float) -> float:
    return min(max(LEASE_TICKS * site.control.tick / speed, SHORTEST_LEASE_S), LONGEST_LEASE_S)


class Command(Link):
    """With `control.standby` a daemon commands only under a valid lease, and leaves a handover.

    Without it no second daemon is expected, so a plant with a gateway of its own is still
    commanded while the broker is down, unless another daemon was seen in the seat.
    """

    def __init__(self, cycle: Cycle, seat: Seat, instance: str, fence: int) -> None:
        self._cycle, self._seat, self._instance, self._fence = cycle, seat, instance, fence
        self._paired = cycle.site.control.standby
        self._term: Term | None = None
        self._bequeathed: Orders | None = None
        self._not_before_s = -float("inf")

    def update(self) -> None:
        """Follow the seat. Called before each tick, and often in between."""
        cycle, seat = self._cycle, self._seat
        with cycle.lock:
            if (term := seat.term) and term is not self._term:
                self._take_over(term)
                self._term, self._fence = term, term.fence
            cycle.standing_by = seat.rival is not None or (self._paired and term is None)
            if self._paired and term and cycle.orders is not self._bequeathed:
                self._bequeath()

    def hold(self, plant: str) -> str | None:
        seat = self._seat
        if seat.rival:
            return f"the daemon {seat.rival} is in command"
        if not seat.looked or (seat.term and seat.term is not self._term):
            return "it is finding out whether another daemon is in command"
        if self._paired and not seat.leased:
            return "the broker has not renewed its lease"
        if self._cycle.steady_s() < self._not_before_s:
            return "the last daemon's last setpoint is too recent"
        return None

    def stamp(self, plant: str) -> dict[str, Any]:
        return {"fence": self._fence}

    def send(self, plant: str, setpoint: dict[str, Any]) -> None:
        """This link comes first, so the handover leaves before the setpoint that it tells of."""
        if self._paired:
            self._bequeath()

    def findings(self) -> Iterator[Finding]:
        calm_s = self._cycle.alerts.calm_s
        if (rival := self._seat.rival) and not self._paired:
            message = f"Another daemon ({rival}) runs this site; stop one, or set control.standby."
            yield Finding("second_daemon", message, critical=True, delay_s=calm_s)

    def _take_over(self, term: Term) -> None:
        cycle, inherited = self._cycle, False
        try:
            if self._paired and term.bequest:
                inherited = inherit(cycle, term.bequest, self._instance)
        except InputError as error:
            message = f"Rolling windows start afresh, because {error}."
            cycle.note(Finding("handover", message, critical=True))
        if term.predecessor:
            cycle.note(Finding("takeover", f"This daemon took over from {term.predecessor}."))
            if not inherited:  # its last step may have been only just made
                self._not_before_s = cycle.steady_s() + cycle.site.control.tick

    def _bequeath(self) -> None:
        self._bequeathed = self._cycle.orders
        self._seat.bequeath(bequest(self._cycle, self._instance))
