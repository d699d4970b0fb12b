-- Each offer's fields as values, its repaired identifiers, and what the rules say of its texts.
CREATE TABLE offers_read AS
WITH numbers AS (
    SELECT
        *,
        unless_placeholder(compact(employer)) AS in_employer_field,
        unless_placeholder(compact(tax_number)) AS in_tax_field,
        as_flag(valid) AS is_valid,
        as_flag(abroad) AS is_abroad,
        as_date(valid_from) AS received,
        as_date(valid_to) AS expires,
        as_count(places) AS vacancies
    FROM offers
)

SELECT
    position,
    key,
    is_valid,
    received,
    expires,
    vacancies,
    own_fate,
    hash(${likeness}) AS likeness,
    folded(contract) AS folded_contract,
    ${is_not_a_job} AS is_not_a_job,
    folded(country) NOT IN (${home}) OR is_abroad OR is_foreign_pay(pay) AS is_elsewhere,
    ${is_excluded_contract} AS is_excluded_contract,
    ${is_traineeship} AS is_traineeship,
    offer_employer(in_employer_field) AS employer_number,
    CASE
        WHEN is_tax_number(in_tax_field) THEN in_tax_field
        WHEN is_misplaced_tax_number(in_employer_field) THEN in_employer_field
    END AS tax,
    key IS NULL
    OR (valid IS NOT NULL AND is_valid IS NULL)
    OR (abroad IS NOT NULL AND is_abroad IS NULL)
    OR (valid_from IS NOT NULL AND received IS NULL)
    OR (valid_to IS NOT NULL AND expires IS NULL)
    OR (places IS NOT NULL AND vacancies IS NULL)
    OR own_unreadable AS unreadable
FROM numbers
