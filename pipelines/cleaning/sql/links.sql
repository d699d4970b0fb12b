-- What cleaned_offers joins to the offers. Each is a small table of its own, which saves memory.

CREATE TABLE later_copies AS
SELECT position FROM offers_read
WHERE hash(key) IN (SELECT hash(key) FROM offers_read GROUP BY ALL HAVING count(*) > 1)
QUALIFY row_number() OVER (PARTITION BY key, unreadable ORDER BY position) > 1;

-- Employers are matched without their leading zeros, which a number in JSON does not have.
CREATE TABLE by_whole AS
SELECT position, regon FROM offers_read JOIN frame ON ltrim(regon, '0') = ltrim(employer_number, '0');

CREATE TABLE by_legal AS
SELECT position, regon
FROM (FROM offers_read WHERE employer_number <> legal_unit(employer_number))
JOIN frame ON ltrim(regon, '0') = ltrim(legal_unit(employer_number), '0');

CREATE TABLE by_tax AS
SELECT position, min(regon) AS regon, count(*) AS legal_units
FROM (FROM offers_read ANTI JOIN by_whole USING (position) WHERE tax IS NOT NULL)
JOIN frame ON nip = tax AND regon = legal_unit(regon)
GROUP BY position;
