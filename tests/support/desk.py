"""The real web server in front of a cycle whose clock the test turns."""

import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from downramp.adapters.times import iso
from downramp.daemon.web.users import add_user
from tests.support.bench import Bench
from tests.support.services import free_port
from tests.support.sites import make_site, peaky_prices

PASSWORD = "a long enough password"


@cache
def users_file_text():
    """The operator `olga` and the viewer `victor`. Hashing is slow, so it is done once."""
    with TemporaryDirectory() as folder:
        add_user(path := Path(folder, "users.json"), "olga", "operator", PASSWORD)
        add_user(path, "victor", "viewer", PASSWORD)
        return path.read_text()


class Desk(Bench):
    """Stands where the `Daemon` does. `web` is more TOML for `[web]`, and `more` for the site."""

    def __init__(self, folder, more="", web="", release=80.0, **keys):
        self.port, self.users_file = free_port(), folder / "users.json"
        table = f'[web]\nport = {self.port}\nusers_file = "users.json"\n{web}\n{more}'
        site = make_site(folder, table, **keys)
        self.users_file.write_text(users_file_text())
        self.state_dir, self.resources, self.stalled_s = folder / "state", ExitStack(), 0.0
        super().__init__(site, release, self.state_dir)
        self.config = site.features["web", "web"]
        self.url = self.config.url

    @property
    def last_tick_s(self):
        return time.monotonic() - self.stalled_s if self.cycle.counts["ticks"] else None

    def __enter__(self):
        self.config.attach("web", self)
        return self

    def __exit__(self, *_):
        self.resources.close()
        self.journal.close()

    def begin(self, prices=None):
        """Publish prices, make a plan and tick once."""
        prices = prices or peaky_prices()
        times = [iso(time_s) for time_s in prices.times_s]
        self.send("forecast/price", {"times": times, "values": prices.values})
        self.decide()
        self.tick()
        return self

    def client(self, name=None, **options):
        """An HTTP client, logged in if given a name."""
        client = httpx.Client(base_url=self.url, trust_env=False, timeout=120, **options)
        self.resources.callback(client.close)
        if name:
            login = client.post("/api/login", json={"name": name, "password": PASSWORD})
            client.headers["X-CSRF-Token"] = login.json()["csrf_token"]
        return client

    def acts(self):
        """Who did what, as journaled."""
        events = self.journal.events()
        return [(each.who, each.kind) for each in events if each.who in ("olga", "victor")]
