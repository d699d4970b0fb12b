-- Reading an offer's fields, which arrive as text. Each gives NULL for what it cannot read.

CREATE MACRO folded(value) AS regexp_replace(lower(nfc_normalize(value)), '[\s\x{a0}]+', '', 'g');

CREATE MACRO as_flag(value) AS CASE
    WHEN lower(value) IN (${true_words}) THEN true
    WHEN lower(value) IN (${false_words}) THEN false
END;

-- Dates with slashes are left unread: their order of day and month is unknown. A time with an
-- offset belongs to the day that it is in the country.
CREATE MACRO as_date(value) AS CASE
    WHEN regexp_matches(value, ':[0-9.]+(Z|[+-][0-9:]{2,5})$')
        THEN timezone(${timezone}, try_cast(regexp_replace(value, '([ T][0-9]+:[0-9]+)([Z+-])', '\1:00\2') AS TIMESTAMPTZ))::DATE
    WHEN regexp_matches(value, '^([0-9]{1,2}[.-][0-9]{1,2}[.-][0-9]{4}|[0-9]{4}-[0-9]{2}-[0-9]{2})($|[ T])')
        THEN try_strptime(regexp_extract(value, '^[^ T]+'), ['%d.%m.%Y', '%Y-%m-%d', '%d-%m-%Y'])::DATE
END;

CREATE MACRO as_count(value) AS CASE
    WHEN regexp_full_match(folded(value), '-?[0-9]{1,6}([.,]00?)?') THEN try_cast(replace(folded(value), ',', '.') AS INTEGER)
END;

-- A currency's sign or usual code anywhere, or any other code that ends the text after an amount.
CREATE MACRO is_foreign_pay(value) AS
    regexp_matches(upper(value), ${other_currencies})
    OR (regexp_matches(value, '[0-9][\s\x{a0}]*[A-Z]{3}$') AND NOT regexp_matches(upper(value), ${own_currency}));
