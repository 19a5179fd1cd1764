"""Who is logged in, and how often a password may be tried. All times here are real ones."""

from __future__ import annotations

import hmac
import logging
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from downramp.daemon.web.users import Scrypt, User, read_users
from downramp.models.errors import InputError
from downramp.models.series import DAY_S, HOUR_S

log = logging.getLogger(__name__)

LIFE_S = {"operator": 12 * HOUR_S, "viewer": 30 * DAY_S}  # a shift; a display on the wall
MAX_SESSIONS = 50  # for each user
WINDOW_S = 300.0
TRIES_FOR_A_NAME, TRIES_FOR_AN_ADDRESS = 5, 20
HASHING_PATIENCE_S = 5.0


class TooManyAttempts(Exception):
    def __init__(self, wait_s: float) -> None:
        self.wait_s = int(wait_s) + 1
        super().__init__(f"too many attempts to log in; try again in {self.wait_s} s")


@dataclass(frozen=True)
class Session:
    """`token` is the cookie's secret, and `csrf_token` the one that a script must add to it."""

    name: str
    user: User
    token: str = ""
    csrf_token: str = ""
    until_s: float = 0.0


class Logins:
    """Failures count against the address they came from, so nobody can lock an operator out."""

    def __init__(self, file: Path | None, now: Callable[[], float] = time.monotonic) -> None:
        self._file, self._now = file, now
        self._stamp, self._users = self._file_stamp(), read_users(file) if file else {}
        self.problem: str | None = None
        self._lock, self._hashing = threading.RLock(), threading.Lock()
        self._sessions: dict[str, Session] = {}
        self._failures: deque[tuple[float, str, str]] = deque(maxlen=10_000)
        self._key = secrets.token_bytes(32)
        self._proven: dict[Scrypt, bytes] = {}  # spares a scraper's every request the slow hash

    def users(self) -> dict[str, User]:
        """The file as it is now. While it is bad, its last good content stays in force."""
        with self._lock:
            if self._file and (stamp := self._file_stamp()) != self._stamp:
                self._stamp = stamp
                try:
                    self._users, self.problem = read_users(self._file), None
                except InputError as error:
                    self.problem = str(error)
            return self._users

    def verify(self, name: str, password: str, address: str) -> Session | None:
        """Check a password, without starting a session."""
        self._limit(name, address)
        user = self.users().get(name)
        stored = user.scrypt if user else Scrypt.unmatchable()  # a wrong name takes as long
        proof = hmac.digest(self._key, password.encode(errors="surrogatepass"), "sha256")
        known = hmac.compare_digest(self._proven.get(stored, b""), proof)
        if not (known or self._matches(stored, name, password, address)) or user is None:
            return None
        self._proven[stored] = proof
        return Session(name, user)

    def start(self, name: str, user: User) -> Session:
        until_s = self._now() + LIFE_S[user.role]
        session = Session(name, user, secrets.token_urlsafe(), secrets.token_urlsafe(), until_s)
        with self._lock:
            self._sessions[session.token] = session
            own = [token for token, each in self._sessions.items() if each.name == name]
            for token in own[:-MAX_SESSIONS]:
                del self._sessions[token]
        return session

    def find(self, token: str) -> Session | None:
        """A session ends with its time, and with any change to its user."""
        session = self._sessions.get(token)
        if session is None or self._now() >= session.until_s:
            return None
        return session if self.users().get(session.name) == session.user else None

    def end(self, token: str) -> None:
        with self._lock:
            self._sessions.pop(token, None)

    def _matches(self, stored: Scrypt, name: str, password: str, address: str) -> bool:
        """One hash at a time, which bounds the memory and makes parallel guesses count."""
        if not self._hashing.acquire(timeout=HASHING_PATIENCE_S):
            raise TooManyAttempts(HASHING_PATIENCE_S)
        try:
            self._limit(name, address)
            if stored.matches(password):
                return True
            log.warning("a login as %r from %s failed", name[:64], address)
            with self._lock:
                self._failures.append((self._now(), address, name[:64]))
            return False
        finally:
            self._hashing.release()

    def _limit(self, name: str, address: str) -> None:
        since_s = self._now() - WINDOW_S
        with self._lock:
            while self._failures and self._failures[0][0] <= since_s:
                self._failures.popleft()
            from_there = [each for each in self._failures if each[1] == address]
        as_name = [each for each in from_there if each[2] == name]
        for failures, most in ((as_name, TRIES_FOR_A_NAME), (from_there, TRIES_FOR_AN_ADDRESS)):
            if len(failures) >= most:
                raise TooManyAttempts(failures[-most][0] - since_s)

    def _file_stamp(self) -> tuple[int, int] | None:
        try:
            status = self._file.stat() if self._file else None
        except OSError:
            return None
        return (status.st_ino, status.st_ctime_ns) if status else None
