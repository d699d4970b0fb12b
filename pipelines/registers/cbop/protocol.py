"""CBOP's wire format: a SOAP request, and a reply that is MTOM or has its zip inline.

The reply's element names are undocumented, so each piece is recognised by its content.
"""

import base64
import binascii
import re
import unicodedata
from dataclasses import dataclass
from email.message import Message
from email.parser import BytesHeaderParser
from xml.etree.ElementTree import Element, ParseError
from xml.sax.saxutils import escape

from defusedxml import DefusedXmlException, ElementTree

from pipelines.common.errors import (
    AddressRefusedError,
    NoOffersError,
    ServiceError,
    TransientServiceError,
    UnknownStatusError,
)

SOAP = "http://schemas.xmlsoap.org/soap/envelope/"
_NAMESPACE = "http://oferty.praca.gov.pl/v2/oferta"
# A public client read this action in the service's WSDL in September 2026. It has no /v2.
_ACTION = "http://oferty.praca.gov.pl/oferta/Dane"
GOOD = "Poprawny"
REFUSALS: dict[str, tuple[type[ServiceError], str]] = {
    "Brak danych": (NoOffersError, "it has no offers"),
    "Usługa niedostępna": (ServiceError, "it is closed. It opens from 17:00 to 07:00, Polish time"),
    "Przekroczono limit wywołań usługi": (ServiceError, "tonight's calls are used up"),
    "Niepoprawna autoryzacja": (ServiceError, "it does not know the partner. Check cbop.partner"),
}
_ABOUT_ADDRESS = re.compile(r"\badres\w*\s+IP\b|\bIP\s+address", re.I)
_DATED = re.compile(r"20\d\d-\d\d-\d\d[ -~]{0,30}")
_MAX_PARTS = 16
_MAX_TAGS = 10_000


@dataclass(frozen=True)
class Attachment:
    """The zip in a reply, with the name and the date that the reply gives it."""

    content: bytes
    name: str | None
    generated: str | None


def request_headers(url: str) -> dict[str, str]:
    """Return the headers of a call. The older service's action is not known, so it gets none."""
    action = "" if _is_older(url) else _ACTION
    return {"Content-Type": "text/xml; charset=utf-8", "SOAPAction": f'"{action}"'}


def request_body(url: str, partner: str, feed: str) -> bytes:
    """Return the request for a whole feed. The older service takes no language."""
    older = _is_older(url)
    if older and feed != "pl":
        raise NoOffersError(f"The older CBOP service has no '{feed}' feed.")
    namespace = _NAMESPACE.replace("/v2", "") if older else _NAMESPACE
    language = "" if older else f"<Jezyk>{feed}</Jezyk>"
    return (
        '<?xml version="1.0" encoding="UTF-8"?>'
        f'<soap:Envelope xmlns:soap="{SOAP}" xmlns:o="{namespace}">'
        f"<soap:Body><o:Dane><pytanie><Partner>{escape(partner)}</Partner>{language}"
        "<Kryterium><Wszystkie>true</Wszystkie></Kryterium></pytanie></o:Dane></soap:Body></soap:Envelope>"
    ).encode()


def read_reply(content_type: str, body: bytes) -> Attachment:
    parts = _parts(content_type, body)
    zips = [part for part in parts if part.startswith(b"PK")]
    envelope = _parse_xml(next((part for part in parts if not part.startswith(b"PK")), b""))
    texts = [text for element in envelope.iter() if (text := (element.text or "").strip())]
    statuses = {_plain(text) for text in texts if len(text) < 100}
    is_good = _plain(GOOD) in statuses
    if not is_good:
        refuse_if_about_address(texts)
    for element in envelope.iter():
        if element.tag.rpartition("}")[2] == "Fault":
            reason = " ".join(" ".join(element.itertext()).split())[:2000]
            if (element.findtext("{*}faultcode") or "").strip().endswith("Server"):
                raise TransientServiceError(f"CBOP had a fault of its own: {reason}")
            raise ServiceError(f"CBOP rejected the request: {reason}")
    for status, (error, meaning) in REFUSALS.items():
        if _plain(status) in statuses:
            raise error(f"CBOP answered '{status}': {meaning}.")
    if not is_good:
        # Its meaning is unknown, so it may pass. Whoever is told must see the service's own words.
        said = "; ".join(f"'{' '.join(text.split())}'" for text in texts if len(text) < 2000)
        raise UnknownStatusError(
            f"CBOP's reply holds no known status. It says: {said or 'nothing'}."
        )
    try:
        # A zip's first bytes are UEs in base64.
        zips += [base64.b64decode(text) for text in texts if text.startswith("UEs")]
    except ValueError:
        raise TransientServiceError("The zip in CBOP's reply is not valid base64.") from None
    if len(zips) != 1:
        raise TransientServiceError(f"CBOP answered '{GOOD}', but sent {len(zips)} zip files.")
    name = next((text for text in texts if len(text) < 200 and text.lower().endswith(".zip")), None)
    generated = next((text for text in texts if _DATED.fullmatch(text) and text != name), None)
    return Attachment(zips[0], name, generated)


def refuse_if_about_address(texts: list[str]) -> None:
    """Raise if a text refuses this machine. The wording is undocumented, but names the IP."""
    for text in texts:
        if len(text) < 2000 and _ABOUT_ADDRESS.search(text):
            raise AddressRefusedError(
                "CBOP refuses this machine's IP address. A partner is registered with a fixed one: "
                "call from it, or have the ministry change it. "
                f"CBOP said: '{' '.join(text.split())}'."
            )


def _is_older(url: str) -> bool:
    return url.rstrip("/").endswith("/services/oferta")


def _parts(content_type: str, body: bytes) -> list[bytes]:
    """Split at the boundary by hand: the email parser works by line, and alters binary parts."""
    header = Message()
    header["Content-Type"] = content_type
    boundary = (header.get_boundary() or "").encode("latin-1", "replace")
    if not boundary and (opening := re.match(rb"\s*--(\S{1,200})\r?\n", body[:1000])):
        boundary = opening[1]
    if not boundary:
        return [body]
    newline = b"\r\n" if b"--" + boundary + b"\r\n" in body[:10_000] else b"\n"
    _, *pieces = (newline + body).split(newline + b"--" + boundary, _MAX_PARTS)
    if not pieces or not pieces.pop().startswith(b"--"):
        raise TransientServiceError("CBOP's reply was cut short.")
    parts = []
    for piece in pieces:
        head, _, content = piece.partition(newline * 2)
        headers = BytesHeaderParser().parsebytes(head[:10_000].strip())
        is_base64 = str(headers["Content-Transfer-Encoding"]).strip().lower() == "base64"
        try:
            parts.append(base64.b64decode(content) if is_base64 else content)
        except binascii.Error:
            raise TransientServiceError("A part of CBOP's reply is not valid base64.") from None
    return parts


def _parse_xml(content: bytes) -> Element:
    if re.search(rb"<!doctype html|<html", content[:2000], re.I):
        raise TransientServiceError(
            "CBOP sent a web page instead of a reply; it may be under maintenance."
        )
    if content.count(b"<") > _MAX_TAGS:
        raise ServiceError(f"CBOP's reply has more than the limit of {_MAX_TAGS:,} XML tags.")
    try:
        return ElementTree.fromstring(content.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise ServiceError(
            "CBOP's reply declares XML entities, which wakat does not expand."
        ) from None
    except (ParseError, ValueError, LookupError):
        raise TransientServiceError("CBOP's reply is not valid XML.") from None


def _plain(text: str) -> str:
    """Return a status as its bare letters, so that case, spaces and accents do not matter."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l"))
    return re.sub("[^a-z]", "", letters)
