"""One data centre, asked through ObsPy's client: one request at a time, and again if it is busy."""

import io
import os
import re
import time
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar
from urllib.parse import urlsplit

from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import URL_MAPPINGS

from mcinv.errors import InputError
from mcinv.priors.units import unknown

# Asked in this order when no centre is named. EIDA's federator stands for the European ones.
CENTRES = "EARTHSCOPE", "EIDA", "SCEDC", "NCEDC", "GEONET", "AUSPASS", "NRCAN", "USP"
CATALOGUE = "USGS"
_PAUSES = 1.0, 4.0, 15.0, 60.0  # s before each new try
_LONGEST_PAUSE = 600.0  # s; a centre that asks for more is left for a later run
_BUSY = 429, 500, 502, 503, 504
RESTRICTED = (
    "restricted: name the centre with --server, and give --token or "
    "set MCINV_FDSN_USER and MCINV_FDSN_PASSWORD"
)
Reply = TypeVar("Reply")


class FetchError(OSError):
    """A centre did not give what it may well hold. The message is one line."""


class TooLargeError(FetchError):
    """A smaller request may succeed: this one is too large, or some part of it makes the centre fail."""


class UnavailableError(FetchError):
    """No request will succeed for now."""


class _Watcher(urllib.request.BaseHandler):
    """Keeps the last reply's status and Retry-After, which ObsPy drops."""

    status, pause = 0, 0.0

    def http_response(self, _: Any, response: Any) -> Any:
        self.status, asked = response.status, response.headers.get("Retry-After", "0").strip()
        with suppress(ValueError):
            is_date = not asked.isdigit()
            self.pause = (
                parsedate_to_datetime(asked).timestamp() - time.time() if is_date else float(asked)
            )
        return response

    https_response = http_response


class Centre:
    """``name`` is one of ObsPy's, or an address. Only a ``trusted`` centre is offered the credentials."""

    def __init__(
        self, name: str, timeout: float, trusted: bool = False, token: bytes = b""
    ) -> None:
        self.is_address = "://" in name
        if "@" in name:
            raise InputError(
                "give credentials in MCINV_FDSN_USER and MCINV_FDSN_PASSWORD, not in the address"
            )
        if self.is_address and not (
            urlsplit(name).scheme in ("http", "https") and urlsplit(name).hostname
        ):
            raise InputError(f"{name}: a data centre's address starts with http:// or https://")
        if not self.is_address and name.upper() not in URL_MAPPINGS:
            raise InputError(unknown("data centre", name.upper(), URL_MAPPINGS))
        self.name, self._watcher = name if self.is_address else name.upper(), _Watcher()
        user, password = (os.environ.get(f"MCINV_FDSN_{key}") for key in ("USER", "PASSWORD"))
        login = {"user": user, "password": password} if trusted and user and password else {}
        base = name.partition("/fdsnws")[0] if self.is_address else self.name
        try:
            # Discovery is skipped, since it takes a busy centre for one with no services.
            self._client = Client(
                base, timeout=timeout, user_agent="mcinv", _discover_services=False, **login
            )
        except ValueError:
            raise InputError(f"{name}: this is not the address of a data centre") from None
        self._client._url_opener.add_handler(self._watcher)
        self.has_login = bool(login or token)
        if token:
            self._log_in(token)

    def _log_in(self, token: bytes) -> None:
        """An EIDA node gives a user and a password for it. It leaves this machine only over HTTPS."""
        base = urlsplit(self._client.base_url)
        base = (
            base
            if base.hostname in ("127.0.0.1", "::1", "localhost")
            else base._replace(scheme="https")
        )
        try:
            url, kind = f"{base.geturl()}/fdsnws/dataselect/1/auth", "application/octet-stream"
            reply = self._client._download(url, return_string=True, data=token, content_type=kind)
            self._client.set_credentials(*reply.decode().strip().split(":"))
        except Exception:  # ObsPy raises anything
            raise FetchError(f"{self.name}: does not take the token; it may have expired") from None
        self._client._url_opener.add_handler(self._watcher)

    def _refusal(self, status: int, cause: str) -> str:
        if status in (401, 403):
            return "restricted: these credentials are refused" if self.has_login else RESTRICTED
        said = " ".join(cause.partition("response of server:")[2].split())[:200]
        return (
            "no such service at this address"
            if status == 404
            else f"the request is refused: {said}".strip(": ")
        )

    def ask(
        self, method: str, parse: Callable[[io.BytesIO], Reply], *given: Any, **keys: Any
    ) -> Reply | None:
        """The parsed reply to one of the client's methods. None means that the centre holds no such data."""
        watcher, what = self._watcher, f"{self.name}: {method.split('_')[1]}"
        for tries, pause in enumerate([*_PAUSES, None]):
            watcher.status, watcher.pause, reply = 0, 0.0, io.BytesIO()
            for handler in self._client._url_opener.handlers:
                handler.retried = 0  # after six refusals urllib would offer the password no more
            try:
                getattr(self._client, method)(*given, filename=reply, **keys)
                return parse(io.BytesIO(reply.getvalue()))
            except Exception as error:  # a reply that is cut or garbled makes ObsPy raise anything
                cause = f"{type(error).__name__} {error}"
            if (status := watcher.status) == 204:
                return None
            if status in (413, 414) or (
                status == 400 and re.search(r"(?i)exceeds?\b.*\blimit|too many", cause)
            ):
                raise TooLargeError(f"{what}: the request is too large")
            is_stalled = "time" in cause.lower() and "out" in cause.lower()
            if status not in (0, 200, *_BUSY):
                raise FetchError(f"{what}: {self._refusal(status, cause)} (HTTP {status})")
            if tries and status == 500:
                raise TooLargeError(f"{what}: the centre fails on it (HTTP 500)")
            if tries and status not in _BUSY and (status or is_stalled or "Disconnected" in cause):
                raise TooLargeError(
                    f"{what}: the reply {'stalled' if is_stalled else 'was cut short or garbled'}"
                )
            if tries and not status:
                raise UnavailableError(
                    f"{self.name}: cannot be reached; check the address and the network"
                )
            if pause is None or watcher.pause > _LONGEST_PAUSE:
                break
            time.sleep(max(pause, watcher.pause))
        raise UnavailableError(
            f"{what}: the centre is busy (HTTP {watcher.status}); try again later"
        )
