"""`[web]`: the operator's page, the health check, the metrics and the API."""

from __future__ import annotations

import ssl
from collections.abc import Iterator
from ipaddress import ip_address
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from downramp.daemon.site.feature import Feature
from downramp.daemon.site.section import LocalPath, Port
from downramp.daemon.web.users import User, read_users
from downramp.models.errors import InputError, blaming

if TYPE_CHECKING:
    from downramp.daemon.service.daemon import Daemon

HostName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9.-]{0,252}$")]

ADD_ONE = "add a user with `downramp user add FILE NAME --role operator`"


class Config(Feature):
    NAMED = False

    host: Annotated[str, Field(pattern=r"^[A-Za-z0-9.:%-]{1,253}$")] = "127.0.0.1"
    port: Port = 8080
    users_file: LocalPath | None = None
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None
    allowed_hosts: list[HostName] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.exposed and self.users_file is None:
            cause = "allowed_hosts" if self.loopback else f"host {self.host}"
            raise ValueError(
                f"{cause} opens the page beyond loopback, which needs logins; "
                f"{ADD_ONE}, and name that file as users_file"
            )
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self

    @property
    def loopback(self) -> bool:
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    @property
    def exposed(self) -> bool:
        """Whether other machines can reach the page, directly or through a proxy."""
        return not self.loopback or bool(self.allowed_hosts)

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.cert_file else 'http'}://{host}:{self.port}/"

    def describe(self, name: str) -> Iterator[str]:
        with blaming(name):
            users = self._checked_users()
            self._check_certificate()
        operators = sum(user.role == "operator" for user in users.values())
        viewing = "Viewing needs a login" if self.exposed else "Anyone on this machine can view it"
        acting = f"{operators} of {len(users)} users can act" if users else "nobody can act"
        yield f"The operator's page is at {self.url}. {viewing}, and {acting}."
        if not self.loopback and not self.cert_file:
            yield "Its passwords cross the network unencrypted; set cert_file and key_file."

    def attach(self, name: str, daemon: Daemon) -> None:
        from downramp.daemon.web.server import serving

        self._checked_users()
        self._check_certificate()
        daemon.resources.enter_context(serving(self, daemon))

    def _checked_users(self) -> dict[str, User]:
        with blaming("users_file"):
            users = read_users(self.users_file) if self.users_file else {}
            if self.exposed and not users:
                raise InputError(f"{self.users_file} holds nobody; {ADD_ONE}")
        return users

    def _check_certificate(self) -> None:
        if self.cert_file is None:
            return
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            files = " and ".join(str(file) for file in (self.cert_file, self.key_file) if file)
            raise InputError(
                f"cannot load {files} ({error}); give a PEM certificate and its unencrypted key"
            ) from None
