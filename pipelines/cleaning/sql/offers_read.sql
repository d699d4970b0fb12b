-- Each offer's fields as values, its repaired identifiers, and whether any field was unreadable.
CREATE TABLE offers_read AS
WITH numbers AS (
    SELECT
        *,
        unless_placeholder(digits(regon)) AS in_regon_field,
        unless_placeholder(digits(nip)) AS in_nip_field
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
    OR (valid IS NOT NULL AND as_flag(valid) IS NULL)
    OR (abroad IS NOT NULL AND as_flag(abroad) IS NULL)
    OR (received IS NOT NULL AND as_date(received) IS NULL)
    OR (expires IS NOT NULL AND as_date(expires) IS NULL)
    OR (vacancies IS NOT NULL AND as_count(vacancies) IS NULL)
    OR ${unreadable_condition} AS unreadable
FROM padded
