import base64
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.common.errors import NoOffersError, ServiceError, TransientServiceError
from pipelines.demo.server import StandIn
from pipelines.registers.cbop.protocol import read_reply, request_body

URL = "http://127.0.0.1/integration/services/v2/oferta"
ZIPS = st.lists(st.binary(max_size=20) | st.sampled_from([b"\r\n", b"\n", b"\r", b"--"])).map(
    lambda parts: b"PK\x03\x04" + b"".join(parts)
)


def mtom(content):
    return StandIn("office", zips={"pl": content}).answer(request_body(URL, "office", "pl"))[1:]


def test_the_request_has_the_manuals_shape():
    envelope = ElementTree.fromstring(request_body(URL, "Urząd <A&B>", "ua"))
    question = envelope.find(
        "{http://schemas.xmlsoap.org/soap/envelope/}Body"
        "/{http://oferty.praca.gov.pl/v2/oferta}Dane/pytanie"
    )
    assert [(each.tag, each.text) for each in question.iter()][1:] == [
        ("Partner", "Urząd <A&B>"),
        ("Jezyk", "ua"),
        ("Kryterium", None),
        ("Wszystkie", "true"),
    ]


def test_the_older_service_takes_no_language():
    older = URL.replace("/v2", "")
    body = request_body(older, "office", "pl")
    assert b"Jezyk" not in body and b"/v2" not in body
    with pytest.raises(NoOffersError):
        request_body(older, "office", "ua")


@given(ZIPS)
def test_an_attachment_arrives_byte_for_byte(content):
    content_type, body = mtom(content)
    download = read_reply(content_type, body)
    assert download.content == content
    assert download.name == "wszystkie_2022_06_30_17_30.zip"
    assert read_reply("text/xml", body) == download  # the boundary is then found in the body


@given(ZIPS)
def test_inline_base64_is_found_whatever_the_elements_are_called(content):
    body = b"<a><b> Poprawny </b><c>\n" + base64.encodebytes(content) + b"</c></a>"
    assert read_reply("text/xml", body).content == content


@given(ZIPS, st.data())
def test_a_cut_reply_is_never_accepted(content, data):
    content_type, body = mtom(content)
    with pytest.raises(TransientServiceError):
        read_reply(content_type, body[: data.draw(st.integers(0, len(body) - 1))])


@given(st.text(max_size=20), st.integers(0, 800), st.binary(min_size=1, max_size=10))
def test_a_damaged_reply_is_refused_or_still_holds_the_zip(header, at, noise):
    content_type, body = mtom(b"PK\x03\x04")
    try:
        download = read_reply(content_type + header, body[:at] + noise + body[at:])
    except ServiceError as error:
        assert "CBOP" in str(error)
    else:
        assert download.content.replace(noise, b"", 1).startswith(b"P")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY s "Poprawny">]><a><b>&s;</b><c>UEsDBA==</c></a>', "entities"),
        ("<a>" + "<b/>" * 20_000 + "</a>", "limit of 10,000 XML tags"),
        ("<a><b>Poprawny</b></a>", "0 zip files"),
        ("<a><b>Niepoprawny</b><c>UEsDBA==</c></a>", "no known status"),
        ("<a><b>Poprawny</b><c>UEsDB</c></a>", "base64"),
        ("<a><b>USLUGA NIEDOSTEPNA</b></a>", "closed"),
    ],
    ids=range(6),
)
def test_unusable_replies_name_their_cause(body, message):
    with pytest.raises(ServiceError, match=message):
        read_reply("text/xml", body.encode())


def test_an_external_entity_is_not_read(tmp_path):
    (status := tmp_path / "status.txt").write_text("Poprawny")
    body = f'<!DOCTYPE a [<!ENTITY s SYSTEM "{status.as_uri()}">]><a><b>&s;</b><c>UEsDBA==</c></a>'
    with pytest.raises(ServiceError, match="entities"):
        read_reply("text/xml", body.encode())
