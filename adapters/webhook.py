"""Posting JSON to a webhook, signed with HMAC-SHA256."""

import hmac
import re
import ssl
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

from downramp.models.errors import InputError

TIMEOUT_S = 10.0
PASSING = (408, 425, 429)  # the 4xx answers that are worth another try


class Undelivered(Exception):
    """Why a post failed, without the address, which may be a secret. `final`: do not repeat it."""

    def __init__(self, cause: str, *, final: bool = False) -> None:
        super().__init__(cause)
        self.final = final


class _NoRedirects(HTTPRedirectHandler):
    """urllib would follow one with a GET, and the alert would be lost unnoticed."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def check_url(url: str) -> None:
    try:
        address = urlsplit(url)
        usable = address.scheme in ("http", "https") and address.hostname and address.port != 0
    except ValueError:
        usable = False
    if not usable or not re.fullmatch(r"[!-~]+", url):
        raise InputError("the url must look like https://alerts.example.org/hook")
    if address.username is not None:
        raise InputError("the url must hold no name or password; use secret_env or secret_file")


class Receiver:
    def __init__(self, url: str, secret: str | None, ca_file: Path | None) -> None:
        check_url(url)
        if secret == "":
            raise InputError("the secret is empty; set it, or remove its key")
        try:
            context = ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            raise InputError(f"ca_file: cannot load the PEM file {ca_file}: {error}") from None
        self._url, self._secret = url, secret
        self._opener = build_opener(_NoRedirects, HTTPSHandler(context=context))

    def post(self, body: bytes) -> None:
        headers = {"Content-Type": "application/json", "User-Agent": "downramp"}
        if self._secret:
            signature = hmac.digest(self._secret.encode(), body, "sha256").hex()
            headers["X-Downramp-Signature"] = f"sha256={signature}"
        try:
            self._opener.open(Request(self._url, body, headers), timeout=TIMEOUT_S).close()
        except HTTPError as error:
            error.close()
            final = error.code < 500 and error.code not in PASSING
            raise Undelivered(f"it answered {error.code}", final=final) from None
        except URLError as error:
            raise Undelivered(str(error.reason)) from None
        except (OSError, HTTPException, ValueError) as error:
            raise Undelivered(f"no proper answer: {type(error).__name__}") from None
