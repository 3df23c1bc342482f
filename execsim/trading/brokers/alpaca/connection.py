"""alpaca-py's clients, made safe: paper addresses only, a time limit and a rate limit, and no keys in errors."""

import ipaddress
import json
import os
import queue
import re
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from urllib.parse import urlsplit

from execsim.errors import InputError, import_extra, suggest
from execsim.trading.brokers.base import BrokerUnavailable

PAPER_HOST = "paper-api.alpaca.markets"
KEY_VARIABLES = ("APCA_API_KEY_ID", "APCA_API_SECRET_KEY")
FEEDS = ("iex", "sip")
_DENIALS = 3  # before any success, these many mean that the keys are wrong
_BURST, _PER_SECOND = 40, 2.5  # at most 190 in any minute; Alpaca allows 200


class AlpacaRefusal(BrokerUnavailable):
    """An error status. `explained` says that it came with Alpaca's JSON, not from something on the way."""

    def __init__(self, status: int, said: str, explained: bool, retry_after: float) -> None:
        super().__init__(f"Alpaca answered {status}" + (f" ({said})" if said else ""), retry_after)
        self.status, self.said, self.explained = status, said, explained


def loopback_url(url: str | None) -> str | None:
    """Return a loopback address as the SDK wants it, or None for Alpaca's paper host. Refuse any other."""
    if url is None:
        return None
    refusal = InputError(
        f"execsim trades on paper only. --broker-url must be https://{PAPER_HOST} or a loopback address such as "
        "http://127.0.0.1:8000, with no user name, path or query."
    )  # the address is not repeated, as it may hold a password
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname or "", parts.port
        extras = "@" in parts.netloc or parts.query or parts.fragment or parts.path.rstrip("/") not in ("", "/v2")
        if extras or parts.scheme not in ("http", "https") or not re.fullmatch(r"[a-z0-9.:-]+", host):
            raise refusal
        if host == PAPER_HOST and parts.scheme == "https" and port in (None, 443):
            return None
        if host != "localhost" and not ipaddress.ip_address(host).is_loopback:
            raise refusal
    except ValueError:
        raise refusal from None
    # Built from the parts that were checked, so that no other parser can read it differently.
    return f"{parts.scheme}://{f'[{host}]' if ':' in host else host}{'' if port is None else f':{port}'}"


def check_feed(feed: str) -> str:
    if feed.lower() not in FEEDS:
        raise InputError(f"--feed cannot be '{feed}'. {suggest(feed, FEEDS)}")
    return feed.lower()


class AlpacaConnection:
    """The SDK's trading and market-data clients. They return raw JSON, since its models raise on a new status."""

    def __init__(self, url: str | None, timeout: float) -> None:
        override = loopback_url(url)
        self.is_loopback = override is not None
        trading = import_extra("alpaca.trading.client", "alpaca").TradingClient
        data = import_extra("alpaca.data.historical.stock", "alpaca").StockHistoricalDataClient
        self._keys = [os.environ.get(name, "").strip() for name in KEY_VARIABLES]
        if not all(re.fullmatch(r"[!-~]+", key) for key in self._keys):
            raise InputError(f"Set {' and '.join(KEY_VARIABLES)} to the keys of an Alpaca paper account.")
        self._timeout, self._sessions = timeout, ExitStack()
        self._allowance, self._counted = float(_BURST), time.monotonic()
        self.trading = self._guarded(trading(*self._keys, paper=True, raw_data=True, url_override=override))
        self.data = self._guarded(data(*self._keys, raw_data=True, url_override=override))

    def close(self) -> None:
        self._sessions.close()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Treat a reply of the wrong shape as no reply."""
        try:
            yield
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
            raise BrokerUnavailable(f"Alpaca's reply could not be read ({type(error).__name__})") from None

    def clean(self, text: object) -> str:
        """Make a server's words fit to show: short, on one line, and without the keys, should it echo them."""
        words = str(text)
        for key in sorted(self._keys, key=len, reverse=True):
            words = re.sub(re.escape(key) if len(key) > 7 else rf"\b{re.escape(key)}\b", "***", words)
        return "".join(letter for letter in " ".join(words.split()) if letter.isprintable())[:200]

    def _guarded(self, client: Any) -> Any:
        """The SDK has no public way to stop it repeating a POST after a 504, or to reach its HTTP session."""
        client._retry, session = 0, self._sessions.enter_context(client._session)  # noqa: SLF001, RUF100
        session.trust_env = False  # no proxy and no .netrc
        send = session.request
        admitted, denials = False, 0

        def request(method: str, url: str, **options: Any) -> Any:
            nonlocal admitted, denials
            self._keep_to_rate()
            response = self._in_time(send, method, url, options | {"allow_redirects": False, "timeout": self._timeout})
            if response.status_code < 300:
                admitted = True
                return response
            refusal = self._refusal(response)
            denials += refusal.status in (401, 403)
            if denials >= _DENIALS and not admitted:
                raise InputError(
                    f"{refusal}. Check that {' and '.join(KEY_VARIABLES)} are the keys of a paper account, and that "
                    "its plan covers the --feed."
                )
            raise refusal

        session.request = request
        return client

    def _in_time(self, send: Any, method: str, url: str, options: dict[str, Any]) -> Any:
        """Send from a thread, because a socket's time-out does not bound a reply that trickles in."""
        answers: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def fetch() -> None:
            try:
                answers.put(send(method, url, **options))
            except Exception as error:
                answers.put(error)

        threading.Thread(target=fetch, daemon=True).start()
        try:
            answer = answers.get(timeout=self._timeout)
        except queue.Empty:
            raise BrokerUnavailable(f"Alpaca did not answer within {self._timeout:g}s") from None
        if isinstance(answer, Exception):
            raise BrokerUnavailable(f"the connection to {urlsplit(url).netloc} failed ({type(answer).__name__})")
        return answer

    def _refusal(self, response: Any) -> AlpacaRefusal:
        try:
            said, explained = self.clean(json.loads(response.text)["message"]), True
        except (ValueError, TypeError, KeyError):
            said, explained = "", False
        asked = response.headers.get("Retry-After", "")
        wait = float(asked) if re.fullmatch(r"[0-9]+(\.[0-9]+)?", asked) else 0.0
        return AlpacaRefusal(response.status_code, said, explained, wait)

    def _keep_to_rate(self) -> None:
        now = time.monotonic()
        self._allowance = min(self._allowance + (now - self._counted) * _PER_SECOND, _BURST) - 1
        self._counted = now
        if self._allowance < 0:
            time.sleep(-self._allowance / _PER_SECOND)
