-- Each offer's fields as values, its repaired identifiers, and whether any field was unreadable.
CREATE TABLE offers_read AS
WITH numbers AS (
    SELECT
        *,
        unless_placeholder(digits(regon)) AS in_regon_field,
        unless_placeholder(digits(nip)) AS in_nip_field,
        as_flag(valid) AS is_valid,
        as_flag(abroad) AS is_abroad,
        as_date(received) AS received_on,
        as_date(expires) AS expires_on,
        as_count(vacancies) AS places
    FROM offers
),

padded AS (SELECT *, padded_regon(in_regon_field) AS padded FROM numbers)

SELECT
    * EXCLUDE (regon, nip, in_regon_field, in_nip_field, padded),
    CASE WHEN is_regon(padded) THEN padded END AS regon,
    CASE
        WHEN is_nip(in_nip_field) THEN in_nip_field
        WHEN is_nip(in_regon_field) THEN in_regon_field
    END AS nip,
    id IS NULL
    OR (valid IS NOT NULL AND is_valid IS NULL)
    OR (abroad IS NOT NULL AND is_abroad IS NULL)
    OR (received IS NOT NULL AND received_on IS NULL)
    OR (expires IS NOT NULL AND expires_on IS NULL)
    OR (vacancies IS NOT NULL AND places IS NULL)
    OR ${unreadable_condition} AS unreadable
FROM padded
