"""A frame of four units, and offers in CBOP's format that differ as a test asks."""

LEGAL, LOCAL, UNLISTED_LOCAL = "123456785", "12345678512347", "12345678500010"
OTHER, STRANGER = "012345675", "995000009"
NIP, SHARED_NIP, STRANGE_NIP = "1234563218", "5260250274", "5261040828"
FRAME = f"""regon,nip,employees,size
{LEGAL},{NIP},10,S
{LOCAL},{NIP},4,S
{OTHER},{SHARED_NIP},70,L
000331501,{SHARED_NIP},,L
"""
SURVEY = f"regon,weight,vacancies\n{LEGAL},2,1\n{OTHER},3,2\n000331501,4,0\n"
SETTINGS = """
inputs.offers = "{quarter}.*"
inputs.frame = "frame.csv"
inputs.survey = "survey.csv"
estimation.covariates = "log(employees)"
"""
FIELDS = {
    "id": "hash",
    "offer_type": "typOferty",
    "valid": "czyWazna",
    "abroad": "zagranicznaEures",
    "regon": "danePracodawcy.regon",
    "nip": "danePracodawcy.nip",
    "agency": "danePracodawcy.nrKraz",
    "contract": "warunkiPracyIPlacy.rodzajZatrudnienia",
    "title": "warunkiPracyIPlacy.stanowisko",
    "country": "warunkiPracyIPlacy.kraj",
    "region": "warunkiPracyIPlacy.wojewodztwo",
    "county": "warunkiPracyIPlacy.powiat",
    "pay": "warunkiPracyIPlacy.wynagrodzenieBrutto",
    "vacancies": "pozostaleDane.lWolnychMiejsc",
    "received": "pozostaleDane.dataPrzyjZglosz",
    "expires": "pozostaleDane.ofertaWaznaDo",
}
GOOD = {
    "offer_type": "OFERTA_PRACY",
    "valid": True,
    "abroad": False,
    "regon": LEGAL,
    "contract": "Umowa o pracę na czas określony",
    "title": "Spawacz",
    "country": "Polska",
    "pay": "od 4 000 PLN",
    "vacancies": 1,
    "received": "01.06.2022",
    "expires": "31.07.2022",
}


def offer(**changes):
    """Keys are those of FIELDS, or else top-level fields."""
    made = {}
    for name, value in (GOOD | changes).items():
        section, _, key = FIELDS.get(name, name).rpartition(".")
        (made.setdefault(section, {}) if section else made)[key] = value
    return made


def fates(built):
    return list(built.table("cleaned_offers")["fate"])
