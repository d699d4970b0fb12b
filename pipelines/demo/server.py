"""A stand-in for the CBOP service on loopback, which speaks its wire protocol."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from http.server import BaseHTTPRequestHandler
from xml.etree.ElementTree import ParseError

from defusedxml import ElementTree

from pipelines.common.loopback import on_loopback

_SOAP = "http://schemas.xmlsoap.org/soap/envelope/"
_NAMESPACE = "http://oferty.praca.gov.pl/v2/oferta"
_BOUNDARY = "uuid:5f0c8a52-0000-4000-8000-77616b617421"
PATH = "/integration/services/v2/oferta"

Reply = tuple[int, str, bytes]  # HTTP status, content type and body


@dataclass
class StandIn:
    partner: str
    day: date = date(2022, 6, 30)
    zips: dict[str, bytes] = field(default_factory=dict)  # by language
    is_open: bool = True
    calls: int = 0

    def answer(self, request: bytes) -> Reply:
        try:
            question = ElementTree.fromstring(request).find(
                f"{{{_SOAP}}}Body/{{{_NAMESPACE}}}Dane/pytanie"
            )
        except (ParseError, ValueError):
            question = None
        if (
            question is None
            or [part.tag for part in question] != ["Partner", "Jezyk", "Kryterium"]
            or question.findtext("Kryterium/Wszystkie") != "true"
        ):
            fault = "<faultcode>s:Client</faultcode><faultstring>Validation error</faultstring>"
            return 500, "text/xml", _envelope(f"<s:Fault>{fault}</s:Fault>")
        self.calls += 1
        refusals = {
            "Niepoprawna autoryzacja": question.findtext("Partner") != self.partner,
            "Usługa niedostępna": not self.is_open,
            "Przekroczono limit wywołań usługi": self.calls > 20,
            "Brak danych": question.findtext("Jezyk") not in self.zips,
        }
        if status := next((status for status, applies in refusals.items() if applies), None):
            return _multipart(f"<Status>{status}</Status>")
        fields = (
            f"<Status>Poprawny</Status><DataGeneracji>{self.day}T17:30:00</DataGeneracji>"
            f"<NazwaPliku>wszystkie_{self.day:%Y_%m_%d}_17_30.zip</NazwaPliku>"
            '<Plik><xop:Include xmlns:xop="http://www.w3.org/2004/08/xop/include" '
            'href="cid:offers"/></Plik>'
        )
        return _multipart(fields, self.zips[question.findtext("Jezyk")])

    def respond(self, handler: BaseHTTPRequestHandler) -> None:
        status, content_type, body = self.answer(
            handler.rfile.read(int(handler.headers["Content-Length"]))
        )
        handler.send_response(status)
        handler.send_header("Content-Type", content_type)
        handler.send_header("Content-Length", str(len(body)))
        handler.end_headers()
        handler.wfile.write(body)


@contextmanager
def serving(service: StandIn, tls: ssl.SSLContext | None = None) -> Iterator[str]:
    """Serve on a free port, and give the address."""
    with on_loopback("POST", service.respond, tls) as address:
        yield address + PATH


def _envelope(body: str) -> bytes:
    return f'<s:Envelope xmlns:s="{_SOAP}"><s:Body>{body}</s:Body></s:Envelope>'.encode()


def _multipart(fields: str, attachment: bytes | None = None) -> Reply:
    root = _envelope(
        f'<o:DaneResponse xmlns:o="{_NAMESPACE}"><odpowiedz>{fields}</odpowiedz></o:DaneResponse>'
    )
    parts = [("application/xop+xml; charset=UTF-8", "root", root)]
    parts += [("application/octet-stream", "offers", attachment)] if attachment is not None else []
    body = b"".join(
        f"--{_BOUNDARY}\r\nContent-Type: {kind}\r\n"
        f"Content-Transfer-Encoding: binary\r\nContent-ID: <{name}>\r\n\r\n".encode()
        + content
        + b"\r\n"
        for kind, name, content in parts
    )
    return (
        200,
        f'multipart/related; type="application/xop+xml"; boundary="{_BOUNDARY}"; start="<root>"',
        body + f"--{_BOUNDARY}--".encode(),
    )
