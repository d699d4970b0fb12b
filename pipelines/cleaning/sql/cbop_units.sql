-- A unit's outcome is the share of its vacancies that meet the condition, among its readable offers.
WITH units AS (
    SELECT
        regon,
        count(*) AS offers,
        sum(vacancies)::BIGINT AS vacancies,
        concat_ws(', ', NULL ${routes}) AS linked_by
        ${shares}
    FROM linked_offers
    GROUP BY regon
)

SELECT units.* ${covariates}
FROM units JOIN frame USING (regon)
ORDER BY regon
