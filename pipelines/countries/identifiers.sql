-- Employers' numbers in a country that has no rules of its own, and so no check digits.
-- A country's identifiers.sql is run after this one, and replaces any of these macros.

CREATE MACRO is_scientific(value) AS regexp_matches(value, '^\s*[0-9]([.,][0-9]+)?[eE]\+?[0-9]+\s*$');

-- A spreadsheet may have added ".0". Scientific notation has lost its digits for good.
CREATE MACRO without_marks(value, marks) AS CASE
    WHEN regexp_full_match(value, '[0-9]+') THEN value
    WHEN NOT is_scientific(value)
        THEN nullif(regexp_replace(regexp_replace(upper(value), '^\s*([0-9]+)[.,]00?\s*$', '\1'), marks, '', 'g'), '')
END;

-- Zeros or nines alone stand for a number that is not given.
CREATE MACRO unless_placeholder(number) AS CASE WHEN NOT regexp_full_match(number, '0+|9{6,}') THEN number END;

-- A number as it is compared, without the spaces and marks that people type in it.
CREATE MACRO compact(value) AS without_marks(value, '[^0-9A-Z]');

-- These take a compact number. The office's own files are trusted more than offers are.
CREATE MACRO office_employer(number) AS number;
CREATE MACRO offer_employer(number) AS CASE WHEN regexp_matches(number, '[0-9]') THEN number END;
CREATE MACRO is_tax_number(number) AS regexp_matches(number, '[0-9]');
CREATE MACRO is_misplaced_tax_number(number) AS false;  -- typed in the employer's field
