-- A column of tax numbers, in its order. A placeholder, or a word for "none", is not garbled.
SELECT
    number,
    coalesce(is_tax_number(number), false) AS is_valid,
    NOT is_valid AND CASE
        WHEN number IS NULL THEN coalesce(contains(text, '##') OR is_scientific(text), false)
        ELSE regexp_matches(unless_placeholder(number), '[0-9]') IS TRUE
    END AS is_garbled
FROM (SELECT text, compact(text) AS number FROM raw)
