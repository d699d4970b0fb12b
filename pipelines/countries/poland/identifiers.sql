-- Repairing and verifying REGON (9 or 14 digits) and NIP (10 digits).

CREATE OR REPLACE MACRO compact(value) AS without_marks(value, '[^0-9]');

CREATE OR REPLACE MACRO unless_placeholder(number) AS CASE WHEN ltrim(number, left(number, 1)) <> '' THEN number END;

CREATE MACRO legal_if_whole(regon) AS CASE WHEN ends_with(regon, '00000') THEN left(regon, 9) ELSE regon END;

CREATE MACRO padded_regon(number) AS CASE
    WHEN length(number) BETWEEN 7 AND 9 THEN lpad(number, 9, '0')
    WHEN length(number) BETWEEN 12 AND 14 THEN legal_if_whole(lpad(number, 14, '0'))
END;

CREATE MACRO digit(number, place) AS ascii(substr(number, place, 1)) - 48;

CREATE MACRO remainder(number, weights) AS
    list_sum(list_transform(weights, lambda weight, place: weight * digit(number, place))) % 11;

CREATE MACRO is_regon(number) AS
    remainder(number, [8, 9, 2, 3, 4, 5, 6, 7]) % 10 = digit(number, 9)
    AND (length(number) = 9 OR remainder(number, [2, 4, 8, 5, 0, 9, 7, 3, 6, 1, 2, 4, 8]) % 10 = digit(number, 14));

-- Public bodies' REGONs start with three zeros or more, and so many are restored only where the
-- check digits bear it out.
CREATE OR REPLACE MACRO office_employer(number) AS CASE
    WHEN length(number) BETWEEN 3 AND 6 THEN CASE WHEN is_regon(lpad(number, 9, '0')) THEN unless_placeholder(lpad(number, 9, '0')) END
    WHEN length(number) IN (10, 11) THEN CASE WHEN is_regon(lpad(number, 14, '0')) THEN legal_if_whole(lpad(number, 14, '0')) END
    ELSE padded_regon(number)
END;

CREATE OR REPLACE MACRO offer_employer(number) AS CASE WHEN is_regon(padded_regon(number)) THEN padded_regon(number) END;

CREATE OR REPLACE MACRO is_tax_number(number) AS
    length(number) = 10 AND remainder(number, [6, 5, 7, 2, 3, 4, 5, 6, 7]) = digit(number, 10);

CREATE OR REPLACE MACRO is_misplaced_tax_number(number) AS is_tax_number(number);
