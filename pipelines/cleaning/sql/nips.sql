-- A column of NIPs, in its order. A placeholder, or a word for "none", is not garbled.
SELECT
    nip AS text,
    number,
    coalesce(is_nip(number), false) AS is_valid,
    NOT is_valid AND CASE
        WHEN number IS NULL THEN coalesce(contains(nip, '##') OR is_scientific(nip), false)
        ELSE unless_placeholder(number) IS NOT NULL
    END AS is_garbled
FROM (SELECT nip, digits(nip) AS number FROM raw)
